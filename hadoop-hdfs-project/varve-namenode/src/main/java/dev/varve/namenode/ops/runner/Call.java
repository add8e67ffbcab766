package dev.varve.namenode.ops.runner;

import org.jspecify.annotations.Nullable;

/**
 * Describes a client's call to {@link CallRunner}: for the audit log, for error messages and for
 * safe mode.
 *
 * @param command its name in Apache's audit log; empty for a call that is not audited
 * @param verb completes "Cannot ... PATH"
 * @param destination the {@code dst} of its audit line
 */
public record Call(
    String command,
    String verb,
    String path,
    @Nullable String destination,
    boolean isAllowedInSafeMode) {
  public Call(String command, String verb, String path, @Nullable String destination) {
    this(command, verb, path, destination, false);
  }

  public static Call of(String command, String path) {
    return new Call(command, command, path, null);
  }

  public static Call of(String command, String verb, String path) {
    return new Call(command, verb, path, null);
  }

  public static Call unaudited(String verb, String path) {
    return new Call("", verb, path, null);
  }

  public Call withDestination(String destination) {
    return new Call(command, verb, path, destination, isAllowedInSafeMode);
  }

  /** Marks a write that leaves files and snapshots as they are. Reads need no such mark. */
  public Call allowedInSafeMode() {
    return new Call(command, verb, path, destination, true);
  }
}
