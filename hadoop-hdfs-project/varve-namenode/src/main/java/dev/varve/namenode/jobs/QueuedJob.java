package dev.varve.namenode.jobs;

/**
 * What a NameNode keeps in memory of a job between its steps.
 *
 * @param user for whom it counts in fair scheduling
 * @param parentJob the parent job, or 0
 */
record QueuedJob(long id, String user, long parentJob, StepTask.Priority priority) {
  boolean isUrgent() {
    return priority == StepTask.Priority.URGENT;
  }

  boolean isReadOnly() {
    return priority == StepTask.Priority.READ_ONLY;
  }

  /** The same job with urgent priority, unless it is read-only. */
  QueuedJob promoted() {
    return isReadOnly() ? this : new QueuedJob(id, user, parentJob, StepTask.Priority.URGENT);
  }
}
