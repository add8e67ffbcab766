package dev.varve.namenode.prerequisite;

import java.io.IOException;

/**
 * Work that an operation needs but cannot do inside its transaction, such as asking DataNodes. The
 * operation throws it in a {@link PrerequisiteException}, and {@link PrerequisiteLoop} does the
 * work with no lock held and runs the operation again.
 *
 * <p>A new prerequisite is normally an {@link Action}, written where it is thrown. The two records
 * are for code that lies too low to reach the services that would do the work.
 */
public sealed interface Prerequisite {
  /**
   * Whether waiting for this prerequisite times out, so that the loop need not limit how often it
   * is thrown.
   */
  default boolean hasDeadline() {
    return false;
  }

  /** A job has to end. A call waits for the job, and a step of another job is put off. */
  record JobEnd(long job) implements Prerequisite {
    @Override
    public boolean hasDeadline() {
      return true;
    }
  }

  /** A directory that is too big to be measured under a lock has to get a usage counter. */
  record UsageCount(long directory) implements Prerequisite {}

  /** Work that the thrower knows how to do. */
  non-sealed interface Action extends Prerequisite {
    /**
     * Does the work. Throwing ends the operation with that error, unless it is another {@link
     * PrerequisiteException}. Ask {@code CallWaits.mayWait} before waiting for a DataNode.
     */
    void run() throws IOException;

    /** The job whose freezes the next attempt may pass, if {@link #run} has started one; else 0. */
    default long job() {
      return 0;
    }

    /**
     * Whether the time that a call may wait for jobs keeps running. Otherwise that time starts
     * afresh after this action.
     */
    default boolean countsAsWaiting() {
      return false;
    }

    /**
     * Gives up whatever {@link #run} has kept for the next attempt. Runs when that attempt has
     * ended or {@link #run} has failed, and before any other prerequisite is worked on.
     */
    default void release(boolean attemptSucceeded) {}
  }
}
