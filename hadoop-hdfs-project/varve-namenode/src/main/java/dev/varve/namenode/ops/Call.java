package dev.varve.namenode.ops;

import org.jspecify.annotations.Nullable;

/**
 * Describes a client's call to {@link Operations}: for the audit log, for error messages and for
 * safe mode.
 *
 * @param command its name in Apache's audit log; empty for a call that is not audited
 * @param verb completes "Cannot ... PATH"
 * @param target the {@code dst} of its audit line
 */
record Call(
    String command,
    String verb,
    String path,
    @Nullable String target,
    boolean isAllowedInSafeMode) {
  Call(String command, String verb, String path, @Nullable String target) {
    this(command, verb, path, target, false);
  }

  static Call of(String command, String path) {
    return new Call(command, command, path, null);
  }

  static Call of(String command, String verb, String path) {
    return new Call(command, verb, path, null);
  }

  static Call unaudited(String verb, String path) {
    return new Call("", verb, path, null);
  }

  Call to(String destination) {
    return new Call(command, verb, path, destination, isAllowedInSafeMode);
  }

  /** Marks a write that leaves files and snapshots as they are. Reads need no such mark. */
  Call allowedInSafeMode() {
    return new Call(command, verb, path, target, true);
  }
}
