package dev.varve.namenode.namespace;

import java.io.IOException;

/**
 * A directory is too big to be measured under a lock. The operation can run again after {@link
 * Meter#count}.
 */
public final class UncountedException extends IOException {
  private static final long serialVersionUID = 1;

  private final long directory;

  public UncountedException(long directory) {
    super("Directory " + directory + " has to be counted first");
    this.directory = directory;
  }

  public long directory() {
    return directory;
  }
}
