package dev.varve.namenode.security;

import java.io.IOException;

/** The audit log, for the commands that are not calls on the tree. */
public interface Audit {
  /** Enters a command of the thread's caller. */
  void record(String command, String subject) throws IOException;
}
