package dev.varve.namenode.ops.runner;

import com.google.common.util.concurrent.ThreadFactoryBuilder;
import com.google.common.util.concurrent.Uninterruptibles;
import java.io.IOException;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs one kind of write that a call can do without, so that the call neither fails nor waits long
 * for it. The store cannot be told not to wait for a lock, so the writes have threads of their own.
 */
final class BestEffortWriter {
  private static final Logger LOG = LoggerFactory.getLogger(BestEffortWriter.class);
  private static final int THREADS = 4;
  private static final int MAX_PENDING = 1_000;

  interface Write {
    void run() throws IOException;
  }

  private final String purpose;
  private final Duration maxWait;
  private final ThreadPoolExecutor threads;
  private final Set<Long> pending = ConcurrentHashMap.newKeySet();

  /** Whether a write has failed or been slow since the last success. If so, no call waits. */
  private volatile boolean degraded;

  /** The purpose completes "Cannot ... inode 16386". */
  BestEffortWriter(String purpose, Duration maxWait) {
    this.maxWait = maxWait;
    this.purpose = purpose;
    threads =
        new ThreadPoolExecutor(
            THREADS,
            THREADS,
            1,
            TimeUnit.SECONDS,
            new LinkedBlockingQueue<>(),
            new ThreadFactoryBuilder().setDaemon(true).setNameFormat("best-effort-%d").build());
    threads.allowCoreThreadTimeOut(true); // So there is nothing to close.
  }

  /**
   * Normally returns once the write is done. The write is dropped if another for the same inode is
   * pending, or too many are.
   */
  void submit(long inode, Write write) {
    if (pending.size() >= MAX_PENDING || !pending.add(inode)) {
      return;
    }
    boolean waits = !degraded;
    CountDownLatch done = new CountDownLatch(1);
    threads.execute(
        () -> {
          try {
            write.run();
            degraded = false;
          } catch (IOException | RuntimeException e) {
            markDegraded(inode, e.toString());
          } finally {
            pending.remove(inode);
            done.countDown();
          }
        });
    if (waits && !Uninterruptibles.awaitUninterruptibly(done, maxWait)) {
      markDegraded(inode, "the store has not answered yet");
    }
  }

  private void markDegraded(long inode, String cause) {
    if (!degraded) {
      LOG.warn("Cannot {} inode {}, so the call goes on without: {}", purpose, inode, cause);
    }
    degraded = true;
  }
}
