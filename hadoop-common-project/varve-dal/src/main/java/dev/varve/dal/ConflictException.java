package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/**
 * The transaction conflicted with another: for example, a lock wait timed out or a row to be
 * inserted exists. Nothing was written, and it is safe to retry.
 */
public final class ConflictException extends StoreException {
  private static final long serialVersionUID = 1;

  public ConflictException(String message, @Nullable Throwable cause) {
    super(message, cause);
  }
}
