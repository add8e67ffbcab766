package dev.varve.dal;

import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * The store failed. Unless a subclass says otherwise, nothing was written and a retry is futile.
 */
public class StoreException extends IOException {
  private static final long serialVersionUID = 1;

  public StoreException(String message) {
    super(message);
  }

  public StoreException(String message, @Nullable Throwable cause) {
    super(message, cause);
  }
}
