package dev.varve.namenode.cluster;

import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

/**
 * Periodic tasks, including the leader's, that run only when a test says so. Failures are thrown.
 */
public final class ManualChores implements Chores {
  private record Named(String name, Chore chore) {}

  private final List<Named> chores = new CopyOnWriteArrayList<>();

  @Override
  public void every(Duration pause, String name, Chore chore) {
    chores.add(new Named(name, chore));
  }

  @Override
  public void asLeader(Duration pause, String name, Chore chore) {
    every(pause, name, chore);
  }

  /** Runs each task once, in the order in which they were scheduled. */
  public void runAll() throws IOException {
    for (Named named : chores) {
      named.chore().run();
    }
  }

  /** Runs the named task once. */
  public void run(String name) throws IOException {
    chores.stream()
        .filter(named -> named.name().equals(name))
        .findFirst()
        .orElseThrow(() -> new IllegalArgumentException("No chore is called " + name))
        .chore()
        .run();
  }
}
