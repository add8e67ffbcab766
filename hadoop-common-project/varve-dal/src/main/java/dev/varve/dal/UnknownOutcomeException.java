package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/**
 * A commit was sent but not confirmed. Either all its writes are applied or none, and they may
 * still be applied later.
 */
public final class UnknownOutcomeException extends StoreException {
  private static final long serialVersionUID = 1;

  public UnknownOutcomeException(String message, @Nullable Throwable cause) {
    super(message, cause);
  }
}
