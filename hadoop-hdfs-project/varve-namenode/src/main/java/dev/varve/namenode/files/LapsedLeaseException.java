package dev.varve.namenode.files;

import java.io.IOException;

/** A file's writer has fallen silent. The operation can run again once the file is recovered. */
public final class LapsedLeaseException extends IOException {
  private static final long serialVersionUID = 1;

  private final long file;

  LapsedLeaseException(long file, String message) {
    super(message);
    this.file = file;
  }

  public long file() {
    return file;
  }
}
