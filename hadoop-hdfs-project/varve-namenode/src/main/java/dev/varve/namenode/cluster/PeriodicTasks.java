package dev.varve.namenode.cluster;

import java.io.IOException;
import java.time.Duration;

/** Schedules periodic background tasks. A task that fails is logged and stays scheduled. */
public interface PeriodicTasks {
  /** The work of one run of a periodic task. */
  interface Task {
    void run() throws IOException;
  }

  /** Runs the task on this NameNode, with the given delay between the end of a run and the next. */
  void schedule(Duration delay, String name, Task task);

  /**
   * Like {@link #schedule}, but the period is from the start of one run to the start of the next.
   */
  void scheduleAtRate(Duration period, String name, Task task);

  /**
   * Like {@link #schedule}, but skips each run at which this NameNode does not believe that it is
   * the leader.
   */
  void scheduleOnLeader(Duration delay, String name, Task task);
}
