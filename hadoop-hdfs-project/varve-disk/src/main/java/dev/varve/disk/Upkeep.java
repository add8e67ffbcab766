package dev.varve.disk;

import com.google.common.util.concurrent.ThreadFactoryBuilder;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.Mailbox;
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
final class Upkeep {
  private static final Logger LOG = LoggerFactory.getLogger(Upkeep.class);
  private static final long TICK_MILLIS = 500;
  private static final int TICKS_PER_LEASE_CHECK = 4;
  private static final int TICKS_PER_CHECKPOINT = 60;
  private static final int MAX_REQUESTS = 8;
  private static final int MIN_GARBAGE_SEGMENTS = 8;

  private interface Work {
    void run() throws IOException;
  }

  private final Journal journal;
  private final Cleaner cleaner;
  private final Settings settings;
  private final DiskDirectory disk;
  private final ExecutorService threads;
  private final CountDownLatch stopping = new CountDownLatch(1);
  private final Semaphore checkpointing = new Semaphore(1);
  private final Semaphore cleaning = new Semaphore(1);
  private final Semaphore answering = new Semaphore(MAX_REQUESTS);

  Upkeep(Journal journal, Cleaner cleaner, Settings settings) {
    this.journal = journal;
    this.cleaner = cleaner;
    this.settings = settings;
    this.disk = journal.lease.disk();
    this.threads =
        Executors.newCachedThreadPool(
            new ThreadFactoryBuilder().setDaemon(true).setNameFormat("disk upkeep %d").build());
  }

  void start(Function<Mailbox.Letter, List<String>> answers) {
    threads.execute(
        () -> {
          for (long count = 1;
              !Uninterruptibles.awaitUninterruptibly(stopping, TICK_MILLIS, TimeUnit.MILLISECONDS);
              count++) {
            long number = count;
            attempt("Upkeep", () -> tick(number, answers));
          }
        });
  }

  void checkpointIfDue() {
    if (journal.tailFill() > 1) {
      spawn("A checkpoint", checkpointing, () -> journal.checkpointIfFilledBeyond(1));
    }
  }

  /** Waits for running work, without interrupts, which would break HDFS streams. */
  void stop() {
    stopping.countDown();
    threads.shutdown();
    Uninterruptibles.awaitTerminationUninterruptibly(threads);
  }

  private void tick(long number, Function<Mailbox.Letter, List<String>> answers)
      throws IOException {
    if (number % TICKS_PER_LEASE_CHECK == 0 && journal.lease.isLost()) {
      stopping.countDown();
      throw journal.pipe.fail(new IOException("The lease is lost"));
    }
    for (Mailbox.Letter letter : Mailbox.claim(journal.lease, answering.availablePermits())) {
      spawn("A request", answering, () -> letter.answer(answers.apply(letter)));
    }
    if (journal.pipe.hasFailed()) {
      return;
    }
    journal.commit();
    if (number % TICKS_PER_CHECKPOINT == 0) {
      spawn("A checkpoint", checkpointing, () -> journal.checkpointIfFilledBeyond(0));
    }
    if (settings.cleanAutomatically() && journal.garbageBytes() >= garbageLimit()) {
      spawn(
          "Cleaning",
          cleaning,
          () -> LOG.info("{}: {}", disk.path(), cleaner.clean(Cleaner.CHEAP, false)));
    }
  }

  private long garbageLimit() {
    long allocated = journal.latest().root().pages() * disk.superblock().pageSize();
    return Math.max(allocated / 2, (long) MIN_GARBAGE_SEGMENTS * disk.superblock().segmentSize());
  }

  private void spawn(String what, Semaphore slots, Work work) {
    if (slots.tryAcquire()) {
      try {
        threads.execute(
            () -> {
              attempt(what, work);
              slots.release();
            });
      } catch (RejectedExecutionException stopped) {
        slots.release();
      }
    }
  }

  private void attempt(String what, Work work) {
    try {
      work.run();
    } catch (IOException | RuntimeException | OutOfMemoryError e) {
      if (!threads.isShutdown()) {
        LOG.warn("{} failed for {}", what, disk.path(), e);
      }
    }
  }
}
