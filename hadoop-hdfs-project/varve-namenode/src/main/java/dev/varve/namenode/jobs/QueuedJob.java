package dev.varve.namenode.jobs;

/**
 * What a NameNode keeps in memory of a job between its steps.
 *
 * @param user in whose turns it runs
 * @param partOf the job that it does a share of, or 0
 */
record QueuedJob(long id, String user, long partOf, Turn.Priority priority) {
  boolean isUrgent() {
    return priority == Turn.Priority.URGENT;
  }

  boolean isReadOnly() {
    return priority == Turn.Priority.READ_ONLY;
  }

  /** The same job, now that an urgent one waits for it. */
  QueuedJob promoted() {
    return isReadOnly() ? this : new QueuedJob(id, user, partOf, Turn.Priority.URGENT);
  }
}
