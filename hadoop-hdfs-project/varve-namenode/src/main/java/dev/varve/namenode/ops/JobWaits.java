package dev.varve.namenode.ops;

import dev.varve.namenode.jobs.Jobs;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.Semaphore;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.ipc.RetriableException;
import org.jspecify.annotations.Nullable;

/**
 * Lets calls wait for jobs. They may take up only half of the handlers, so that reads go on. Any
 * more are turned away with an exception by which the server knows to give them threads of their
 * own.
 */
public final class JobWaits {
  /** The cause of the refusal of a call that has not waited at all. */
  private static final class NoHandlerException extends Exception {
    private static final long serialVersionUID = 1;
  }

  private static final ThreadLocal<Boolean> ON_OWN_THREAD = ThreadLocal.withInitial(() -> false);

  private final Jobs jobs;
  private final Semaphore handlers;

  JobWaits(Configuration conf, Jobs jobs) {
    int all =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_KEY,
            DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_DEFAULT);
    this.jobs = jobs;
    this.handlers = new Semaphore(Math.max(1, all / 2));
  }

  /** Whether a call failed only because no handler could be spared for it. */
  public static boolean needsOwnThread(@Nullable Throwable failure) {
    return failure instanceof RetriableException
        && failure.getCause() instanceof NoHandlerException;
  }

  /** Says that the current thread is no handler, so its calls may always wait. */
  public static void exemptThisThread() {
    ON_OWN_THREAD.set(true);
  }

  /** Waits for a job that the call cannot do without. The refusal is for when that is in vain. */
  void require(long job, Duration patience, String refusal) throws IOException {
    if (!enter()) {
      RetriableException turnedAway = new RetriableException(refusal);
      turnedAway.initCause(new NoHandlerException());
      throw turnedAway;
    }
    if (!awaitAndLeave(job, patience)) {
      throw new RetriableException(refusal);
    }
  }

  /** Waits for a job if a handler can be spared. */
  void linger(long job, Duration patience) throws IOException {
    if (enter()) {
      awaitAndLeave(job, patience);
    }
  }

  private boolean enter() {
    return ON_OWN_THREAD.get() || handlers.tryAcquire();
  }

  private boolean awaitAndLeave(long job, Duration patience) throws IOException {
    try {
      return jobs.await(job, patience);
    } finally {
      if (!ON_OWN_THREAD.get()) {
        handlers.release();
      }
    }
  }
}
