package dev.varve.client;

import java.io.IOException;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** The failure of a job that was cancelled. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public final class JobCancelledException extends IOException {
  private static final long serialVersionUID = 1;

  public JobCancelledException(String message) {
    super(message);
  }
}
