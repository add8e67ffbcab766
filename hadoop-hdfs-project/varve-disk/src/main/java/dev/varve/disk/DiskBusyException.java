package dev.varve.disk;

import java.io.IOException;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** Somebody else has the disk open. {@link DiskOption#FORCE} overrides that. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public final class DiskBusyException extends IOException {
  private static final long serialVersionUID = 1;

  DiskBusyException(String message) {
    super(message);
  }
}
