package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/** A commit was sent and no answer came. It happened, or will happen, wholly or not at all. */
public final class UnknownOutcomeException extends StoreException {
  private static final long serialVersionUID = 1;

  public UnknownOutcomeException(String message, @Nullable Throwable cause) {
    super(message, cause);
  }
}
