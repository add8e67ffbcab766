package dev.varve.namenode.ops;

import org.jspecify.annotations.Nullable;

/**
 * What the audit log and refusals say of a call.
 *
 * @param command its name in Apache's audit log; empty for a call that is not audited
 * @param verb completes "Cannot ... PATH"
 */
record Call(String command, String verb, String path, @Nullable String target) {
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
    return new Call(command, verb, path, destination);
  }
}
