package dev.varve.namenode.blocks.protocol;

import com.google.common.collect.Sets;
import com.google.common.util.concurrent.MoreExecutors;
import com.google.common.util.concurrent.ThreadFactoryBuilder;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.namenode.cluster.PeriodicTasks;
import java.io.Closeable;
import java.time.Clock;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Grants the leases for full block reports, and runs the large reports in the background, one at a
 * time for each DataNode. A DataNode keeps its lease until its reports have been applied, which
 * bounds the reports in the heap.
 */
final class FullReportScheduler implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(FullReportScheduler.class);
  private static final Duration LEASE_DURATION = Duration.ofMinutes(5);
  private static final Duration CLOSE_TIMEOUT = Duration.ofSeconds(5);
  private static final int BYTES_PER_REPLICA = 24;

  /** Each takes one of the threads that all waiting calls share. */
  private static final int MAX_WAITING_HEARTBEATS = 200;

  /** The reports of one DataNode that are running or waiting. */
  private static final class Backlog {
    final Executor executor;
    int reports;

    Backlog(Executor pool) {
      executor = MoreExecutors.newSequentialExecutor(pool);
    }
  }

  private final int maxLeases;
  private final long maxHeldReplicas = Runtime.getRuntime().maxMemory() / 8 / BYTES_PER_REPLICA;
  private final Clock clock;
  private final ThreadPoolExecutor pool;
  private final Map<Long, Long> leasedSince = new HashMap<>();
  private final Map<Long, Backlog> backlogs = new HashMap<>();
  private long heldReplicas;
  private int waitingHeartbeats;

  FullReportScheduler(int maxLeases, Clock clock) {
    this.maxLeases = maxLeases;
    this.clock = clock;
    // More threads than processors would only slow the clients down.
    int threads = Math.min(maxLeases, Math.max(2, Runtime.getRuntime().availableProcessors()));
    pool =
        new ThreadPoolExecutor(
            threads,
            threads,
            1,
            TimeUnit.MINUTES,
            new LinkedBlockingQueue<>(),
            new ThreadFactoryBuilder().setNameFormat("Block report %d").setDaemon(true).build());
    pool.allowCoreThreadTimeOut(true);
  }

  /** Whether the DataNode may send a full report now. */
  synchronized boolean grantLease(long node) {
    long now = clock.millis();
    leasedSince.values().removeIf(since -> now - since > LEASE_DURATION.toMillis());
    if (backlogs.containsKey(node) || isFull()) {
      return false;
    }
    if (Sets.union(leasedSince.keySet(), backlogs.keySet()).size() < maxLeases) {
      leasedSince.putIfAbsent(node, now);
    }
    return leasedSince.containsKey(node);
  }

  /** Like {@link #grantLease}, but waits for a lease to become free, unless too many others do. */
  synchronized boolean awaitLease(long node, Duration timeout) {
    long deadline = System.nanoTime() + timeout.toNanos();
    waitingHeartbeats++;
    try {
      while (!grantLease(node)) {
        long left = deadline - System.nanoTime();
        if (left <= 0 || waitingHeartbeats > MAX_WAITING_HEARTBEATS || hasBacklog(node)) {
          return false;
        }
        TimeUnit.NANOSECONDS.timedWait(this, left);
      }
      return true;
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      return false;
    } finally {
      waitingHeartbeats--;
    }
  }

  synchronized void endLease(long node) {
    if (leasedSince.remove(node) != null) {
      notify();
    }
  }

  synchronized boolean hasBacklog(long node) {
    return backlogs.containsKey(node);
  }

  /** Whether the reports in the background take their whole share of the heap. */
  synchronized boolean isFull() {
    return heldReplicas > maxHeldReplicas;
  }

  /** Queues the work for a report that holds this many replicas in the heap. */
  synchronized Future<Boolean> submit(long node, long replicas, PeriodicTasks.Task work) {
    FutureTask<Boolean> task =
        new FutureTask<>(
            () -> {
              try {
                work.run();
                return true;
              } finally {
                onEnd(node, replicas);
              }
            });
    Backlog backlog = backlogs.computeIfAbsent(node, unused -> new Backlog(pool));
    backlog.reports++;
    heldReplicas += replicas;
    backlog.executor.execute(task);
    return task;
  }

  boolean isClosed() {
    return pool.isShutdown();
  }

  /** Waits for the reports to stop, which they do at their next batch. */
  @Override
  public void close() {
    pool.shutdown();
    if (!Uninterruptibles.awaitTerminationUninterruptibly(pool, CLOSE_TIMEOUT)) {
      LOG.warn("A block report is still being applied as the NameNode stops");
    }
  }

  private synchronized void onEnd(long node, long replicas) {
    heldReplicas -= replicas;
    backlogs.computeIfPresent(node, (unused, backlog) -> --backlog.reports == 0 ? null : backlog);
    notify();
  }
}
