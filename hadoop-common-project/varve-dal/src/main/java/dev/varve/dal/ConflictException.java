package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/** Nothing was written, and it is safe to retry: a lock wait ran out or an insert lost a race. */
public final class ConflictException extends StoreException {
  private static final long serialVersionUID = 1;

  public ConflictException(String message, @Nullable Throwable cause) {
    super(message, cause);
  }
}
