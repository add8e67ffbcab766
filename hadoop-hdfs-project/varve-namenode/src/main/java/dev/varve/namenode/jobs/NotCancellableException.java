package dev.varve.namenode.jobs;

import java.io.IOException;

/** A worker refuses to cancel its job. The user reads "Cannot cancel KIND job ID: REASON". */
public final class NotCancellableException extends IOException {
  private static final long serialVersionUID = 1;

  /** Takes a reason such as "it only frees space". */
  public NotCancellableException(String reason) {
    super(reason);
  }
}
