package dev.varve.namenode.cluster;

import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CopyOnWriteArrayList;

/**
 * Periodic tasks, including the leader's, that run only when a test says so. Failures are thrown.
 */
public final class ManualPeriodicTasks implements PeriodicTasks {
  private record Named(String name, Task task, boolean needsLeader) {}

  private final List<Named> tasks = new CopyOnWriteArrayList<>();

  @Override
  public void schedule(Duration delay, String name, Task task) {
    tasks.add(new Named(name, task, false));
  }

  @Override
  public void scheduleAtRate(Duration period, String name, Task task) {
    schedule(period, name, task);
  }

  @Override
  public void scheduleOnLeader(Duration delay, String name, Task task) {
    tasks.add(new Named(name, task, true));
  }

  /** Runs each task once, in the order in which they were scheduled. */
  public void runAll() throws IOException {
    runAll(true);
  }

  /** The same, but leaves out the leader's tasks on another NameNode. */
  public void runAll(boolean isLeader) throws IOException {
    for (Named named : tasks) {
      if (isLeader || !named.needsLeader()) {
        named.task().run();
      }
    }
  }

  /** Runs a task chosen at random, unless it is the leader's and this NameNode does not lead. */
  public void runAny(Random random, boolean isLeader) throws IOException {
    Named named = tasks.get(random.nextInt(tasks.size()));
    if (isLeader || !named.needsLeader()) {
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
