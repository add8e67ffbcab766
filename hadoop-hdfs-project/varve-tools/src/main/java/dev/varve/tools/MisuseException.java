package dev.varve.tools;

/** A mistake on the command line. */
final class MisuseException extends Exception {
  private static final long serialVersionUID = 1;

  MisuseException(String message) {
    super(message);
  }
}
