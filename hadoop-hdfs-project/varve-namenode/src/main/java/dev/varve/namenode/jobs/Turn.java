package dev.varve.namenode.jobs;

/** One step of a job, and what {@link JobThreads} needs to know to give it its place. */
record Turn(Priority priority, String user, Runnable step) implements Runnable {
  enum Priority {
    /** Writers wait for the job, or for a job that waits for it. */
    URGENT,
    BACKGROUND,
    /** A step may take hours, so it stays off the threads that change things. */
    READ_ONLY
  }

  @Override
  public void run() {
    step.run();
  }
}
