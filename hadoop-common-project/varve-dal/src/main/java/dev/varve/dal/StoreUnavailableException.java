package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/** The database cannot be reached. Nothing was written, and a later retry may succeed. */
public final class StoreUnavailableException extends StoreException {
  private static final long serialVersionUID = 1;

  public StoreUnavailableException(String message, @Nullable Throwable cause) {
    super(message, cause);
  }
}
