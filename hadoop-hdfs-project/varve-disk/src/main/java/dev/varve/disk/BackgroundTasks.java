package dev.varve.disk;

import com.google.common.util.concurrent.ThreadFactoryBuilder;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.RequestChannel;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The background work of a writable disk: periodic commits and checkpoints, automatic cleaning,
 * checking the lease, and serving requests from other processes.
 */
final class BackgroundTasks {
  private static final Logger LOG = LoggerFactory.getLogger(BackgroundTasks.class);
  private static final long TICK_MILLIS = 500;
  private static final int TICKS_PER_LEASE_CHECK = 4;
  private static final int TICKS_PER_CHECKPOINT = 60;
  private static final int MAX_REQUESTS = 8;
  private static final int MIN_GARBAGE_SEGMENTS = 8;

  private interface Work {
    void run() throws IOException;
  }

  private final DiskLog diskLog;
  private final Cleaner cleaner;
  private final DiskSettings settings;
  private final DiskDirectory disk;
  private final ExecutorService threads;
  private final CountDownLatch stopping = new CountDownLatch(1);
  private final Semaphore checkpointSlot = new Semaphore(1);
  private final Semaphore cleaningSlot = new Semaphore(1);
  private final Semaphore requestSlots = new Semaphore(MAX_REQUESTS);

  BackgroundTasks(DiskLog diskLog, Cleaner cleaner, DiskSettings settings) {
    this.diskLog = diskLog;
    this.cleaner = cleaner;
    this.settings = settings;
    this.disk = diskLog.lease.disk();
    this.threads =
        Executors.newCachedThreadPool(
            new ThreadFactoryBuilder().setDaemon(true).setNameFormat("disk upkeep %d").build());
  }

  void start(Function<RequestChannel.ClaimedRequest, List<String>> handler) {
    threads.execute(
        () -> {
          for (long count = 1;
              !Uninterruptibles.awaitUninterruptibly(stopping, TICK_MILLIS, TimeUnit.MILLISECONDS);
              count++) {
            long number = count;
            runLoggingFailure("Upkeep", () -> tick(number, handler));
          }
        });
  }

  void checkpointIfDue() {
    if (diskLog.tailFill() > 1) {
      submitIfSlotFree("A checkpoint", checkpointSlot, () -> diskLog.checkpointIfFilledBeyond(1));
    }
  }

  /** Waits for running work, without interrupts, which would break HDFS streams. */
  void stop() {
    stopping.countDown();
    threads.shutdown();
    Uninterruptibles.awaitTerminationUninterruptibly(threads);
  }

  private void tick(long number, Function<RequestChannel.ClaimedRequest, List<String>> handler)
      throws IOException {
    if (number % TICKS_PER_LEASE_CHECK == 0 && diskLog.lease.isLost()) {
      stopping.countDown();
      throw diskLog.streamer.fail(new IOException("The lease is lost"));
    }
    for (RequestChannel.ClaimedRequest claimed :
        RequestChannel.claim(diskLog.lease, requestSlots.availablePermits())) {
      submitIfSlotFree("A request", requestSlots, () -> claimed.reply(handler.apply(claimed)));
    }
    if (diskLog.streamer.hasFailed()) {
      return;
    }
    diskLog.commit();
    if (number % TICKS_PER_CHECKPOINT == 0) {
      submitIfSlotFree("A checkpoint", checkpointSlot, () -> diskLog.checkpointIfFilledBeyond(0));
    }
    if (settings.cleanAutomatically() && diskLog.garbageBytes() >= garbageLimit()) {
      submitIfSlotFree(
          "Cleaning",
          cleaningSlot,
          () -> LOG.info("{}: {}", disk.path(), cleaner.clean(Cleaner.AUTO_LIVE_THRESHOLD, false)));
    }
  }

  private long garbageLimit() {
    long allocated = diskLog.latestCheckpoint().root().pages() * disk.superblock().pageSize();
    return Math.max(allocated / 2, (long) MIN_GARBAGE_SEGMENTS * disk.superblock().segmentSize());
  }

  private void submitIfSlotFree(String what, Semaphore slots, Work work) {
    if (slots.tryAcquire()) {
      try {
        threads.execute(
            () -> {
              runLoggingFailure(what, work);
              slots.release();
            });
      } catch (RejectedExecutionException stopped) {
        slots.release();
      }
    }
  }

  private void runLoggingFailure(String what, Work work) {
    try {
      work.run();
    } catch (IOException | RuntimeException | OutOfMemoryError e) {
      if (!threads.isShutdown()) {
        LOG.warn("{} failed for {}", what, disk.path(), e);
      }
    }
  }
}
