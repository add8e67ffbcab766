package dev.varve.namenode.cluster;

import java.io.IOException;
import java.time.Duration;

/** Schedules periodic background tasks. A task that fails is logged and stays scheduled. */
public interface Chores {
  /** The work of one run of a periodic task. */
  interface Chore {
    void run() throws IOException;
  }

  /** Runs the task on this NameNode, with the given delay between the end of a run and the next. */
  void every(Duration pause, String name, Chore chore);

  /**
   * Like {@link #every}, but skips each run at which this NameNode does not believe that it is the
   * leader.
   */
  void asLeader(Duration pause, String name, Chore chore);
}
