package dev.varve.tools;

/** A mistake on the command line. */
final class CommandLineException extends Exception {
  private static final long serialVersionUID = 1;

  CommandLineException(String message) {
    super(message);
  }
}
