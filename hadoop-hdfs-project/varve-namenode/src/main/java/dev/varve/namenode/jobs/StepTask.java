package dev.varve.namenode.jobs;

/** A queued step of a job, with the priority and user by which {@link JobThreadPool} orders it. */
record StepTask(Priority priority, String user, Runnable step) implements Runnable {
  enum Priority {
    /** Writers wait for this job, directly or through another job. */
    URGENT,
    BACKGROUND,
    /** A step may take hours, so it runs on a thread apart from the jobs that write. */
    READ_ONLY
  }

  @Override
  public void run() {
    step.run();
  }
}
