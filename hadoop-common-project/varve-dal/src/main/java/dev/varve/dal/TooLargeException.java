package dev.varve.dal;

/**
 * A key, a value or a transaction went past one of the {@link StoreLimits}. Nothing was written.
 */
public final class TooLargeException extends StoreException {
  private static final long serialVersionUID = 1;

  TooLargeException(String what, int limit) {
    super("Too large for the store: " + what + " is limited to " + limit);
  }
}
