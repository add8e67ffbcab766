package dev.varve.client;

import java.io.IOException;
import java.net.URI;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** The file system is not served by Varve, so it has only the snapshot calls of stock HDFS. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public final class NotVarveException extends IOException {
  private static final long serialVersionUID = 1L;

  NotVarveException(URI fileSystem, String reason) {
    super(fileSystem + " is not a Varve file system: " + reason);
  }
}
