package dev.varve.namenode.cluster;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.util.concurrent.Uninterruptibles;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Runs each periodic task on a thread of its own, so that a slow task delays no other. */
public final class ScheduledChores implements Chores, Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(ScheduledChores.class);
  private static final Duration STOP_PATIENCE = Duration.ofSeconds(30);

  private final List<Thread> threads = new ArrayList<>();
  private final CountDownLatch stop = new CountDownLatch(1);
  private final Membership membership;
  private boolean started;

  public ScheduledChores(Membership membership) {
    this.membership = membership;
  }

  /** Starts the tasks. None runs before this call, so constructors may schedule tasks safely. */
  public synchronized void start() {
    checkState(!started, "the chores have been started");
    started = true;
    threads.forEach(Thread::start);
  }

  @Override
  public synchronized void every(Duration pause, String name, Chore chore) {
    Thread thread = new Thread(() -> repeat(pause, name, chore), "Chore: " + name);
    thread.setDaemon(true);
    threads.add(thread);
    if (started) {
      thread.start();
    }
  }

  @Override
  public void asLeader(Duration pause, String name, Chore chore) {
    every(
        pause,
        name,
        () -> {
          if (membership.isLeader()) {
            chore.run();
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
    running.forEach(thread -> Uninterruptibles.joinUninterruptibly(thread, STOP_PATIENCE));
  }

  private void repeat(Duration pause, String name, Chore chore) {
    boolean failing = false;
    try {
      do {
        failing = !takeTurn(name, chore, failing);
      } while (!stop.await(pause.toNanos(), TimeUnit.NANOSECONDS));
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }

  /**
   * Runs the task once, and returns whether it succeeded. A series of I/O failures is logged only
   * when it starts and when it ends.
   */
  private boolean takeTurn(String name, Chore chore, boolean failing) {
    try {
      chore.run();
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
