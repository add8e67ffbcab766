package dev.varve.namenode.namespace;

import java.io.IOException;

/** A job needs the inode to hold still. The operation can run again when that job has ended. */
public final class FrozenException extends IOException {
  private static final long serialVersionUID = 1;

  private final long job;

  public FrozenException(long job) {
    super("Job " + job + " has to finish first");
    this.job = job;
  }

  public long job() {
    return job;
  }
}
