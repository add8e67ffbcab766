package dev.varve.namenode.cluster;

import java.io.IOException;
import java.time.Duration;

/** Periodic background work. A chore that fails is logged, and runs again at its next turn. */
public interface Chores {
  /** One turn of a chore. */
  interface Chore {
    void run() throws IOException;
  }

  /** Runs the chore on this NameNode, with the given pause between turns. */
  void every(Duration pause, String name, Chore chore);

  /** The same, but only while this NameNode believes that it leads. */
  void asLeader(Duration pause, String name, Chore chore);
}
