package dev.varve.tools.admin;

/** A command line that cannot be run as it stands. */
final class UsageException extends Exception {
  private static final long serialVersionUID = 1L;

  UsageException(String message) {
    super(message);
  }
}
