package dev.varve.namenode.cluster;

import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

/**
 * Periodic tasks, including the leader's, that run only when a test says so. Failures are thrown.
 */
public final class ManualPeriodicTasks implements PeriodicTasks {
  private record Named(String name, Task task) {}

  private final List<Named> tasks = new CopyOnWriteArrayList<>();

  @Override
  public void schedule(Duration delay, String name, Task task) {
    tasks.add(new Named(name, task));
  }

  @Override
  public void scheduleOnLeader(Duration delay, String name, Task task) {
    schedule(delay, name, task);
  }

  /** Runs each task once, in the order in which they were scheduled. */
  public void runAll() throws IOException {
    for (Named named : tasks) {
      named.task().run();
    }
  }

  /** Runs the named task once. */
  public void run(String name) throws IOException {
    tasks.stream()
        .filter(named -> named.name().equals(name))
        .findFirst()
        .orElseThrow(() -> new IllegalArgumentException("No periodic task is called " + name))
        .task()
        .run();
  }
}
