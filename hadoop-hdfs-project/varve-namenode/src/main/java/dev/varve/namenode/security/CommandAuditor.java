package dev.varve.namenode.security;

import java.io.IOException;

/** Writes to the audit log, for commands that are not namespace operations. */
public interface CommandAuditor {
  /** Logs a command in the name of the user whose call this thread serves. */
  void logAuditEvent(String command, String subject) throws IOException;
}
