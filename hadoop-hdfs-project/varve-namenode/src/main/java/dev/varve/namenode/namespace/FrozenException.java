package dev.varve.namenode.namespace;

import dev.varve.namenode.prerequisite.Prerequisite;
import dev.varve.namenode.prerequisite.PrerequisiteException;

/**
 * The inode is frozen, and the operation can run again when the job that froze it has ended. This
 * prerequisite has a class of its own because background work catches it, to skip the inode.
 */
public final class FrozenException extends PrerequisiteException {
  private static final long serialVersionUID = 1;

  private final long job;

  public FrozenException(long job) {
    super("Job " + job + " has to finish first", new Prerequisite.JobEnd(job));
    this.job = job;
  }

  public long job() {
    return job;
  }
}
