package dev.varve.disk.format;

import java.io.IOException;
import org.apache.hadoop.fs.Path;

/** Stored bytes are missing, or are not what was written. */
public final class DamageException extends IOException {
  private static final long serialVersionUID = 1;

  public DamageException(Path file, String problem) {
    super(file + " is damaged: " + problem);
  }
}
