package dev.varve.namenode.cluster;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.base.Stopwatch;
import com.google.common.util.concurrent.Uninterruptibles;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import java.util.function.UnaryOperator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Runs each periodic task on a thread of its own, so that a slow task delays no other. */
public final class PeriodicTaskRunner implements PeriodicTasks, Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(PeriodicTaskRunner.class);
  private static final Duration STOP_TIMEOUT = Duration.ofSeconds(30);

  private final List<Thread> threads = new ArrayList<>();
  private final CountDownLatch stop = new CountDownLatch(1);
  private final Membership membership;
  private boolean started;

  public PeriodicTaskRunner(Membership membership) {
    this.membership = membership;
  }

  /** Starts the tasks. None runs before this call, so constructors may schedule tasks safely. */
  public synchronized void start() {
    checkState(!started, "the chores have been started");
    started = true;
    threads.forEach(Thread::start);
  }

  @Override
  public void schedule(Duration delay, String name, Task task) {
    add(runTime -> delay, name, task);
  }

  @Override
  public void scheduleAtRate(Duration period, String name, Task task) {
    add(period::minus, name, task);
  }

  private synchronized void add(UnaryOperator<Duration> delayAfter, String name, Task task) {
    Thread thread = new Thread(() -> repeat(delayAfter, name, task), "Chore: " + name);
    thread.setDaemon(true);
    threads.add(thread);
    if (started) {
      thread.start();
    }
  }

  @Override
  public void scheduleOnLeader(Duration delay, String name, Task task) {
    schedule(
        delay,
        name,
        () -> {
          if (membership.isLeader()) {
            task.run();
          }
        });
  }

  /** Interrupts the running tasks, and waits for them to end. */
  @Override
  public void close() {
    stop.countDown();
    List<Thread> running;
    synchronized (this) {
      running = List.copyOf(threads);
    }
    running.forEach(Thread::interrupt);
    running.forEach(thread -> Uninterruptibles.joinUninterruptibly(thread, STOP_TIMEOUT));
  }

  private void repeat(UnaryOperator<Duration> delayAfter, String name, Task task) {
    boolean failing = false;
    Stopwatch runTime = Stopwatch.createUnstarted();
    try {
      do {
        runTime.reset().start();
        failing = !runOnce(name, task, failing);
      } while (!stop.await(delayAfter.apply(runTime.elapsed()).toNanos(), TimeUnit.NANOSECONDS));

    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }

  /**
   * Runs the task once, and returns whether it succeeded. A series of I/O failures is logged only
   * when it starts and when it ends.
   */
  private boolean runOnce(String name, Task task, boolean failing) {
    try {
      task.run();
      if (failing) {
        LOG.info("The chore '{}' works again", name);
      }
      return true;
    } catch (IOException e) {
      if (!failing && stop.getCount() > 0) {
        LOG.warn("The chore '{}' failed, and will be tried again: {}", name, e.toString());
      }
    } catch (RuntimeException | Error e) {
      LOG.error("The chore '{}' failed, and will be tried again", name, e);
    }
    return false;
  }
}
