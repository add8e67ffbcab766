package dev.varve.disk;

import dev.varve.disk.format.Change;
import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.log.LogRecord;
import dev.varve.disk.log.RecordScanner;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.ReaderPin;
import dev.varve.disk.usage.Usage;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CancellationException;
import java.util.concurrent.Semaphore;

/**
 * The segment cleaner. It deletes segments without live data, and copies the live data out of those
 * that have little.
 *
 * <p>Safety rests on one rule: a segment is deleted only if a durable checkpoint's tail starts
 * after it, and no index root of that checkpoint or of a reader refers to it. Copying only serves
 * to make more segments meet that rule.
 */
final class Cleaner {
  /** When a user asks for cleaning, segments with a smaller live fraction than this are emptied. */
  static final double THOROUGH = 0.75;

  /** The same threshold for automatic cleaning. */
  static final double CHEAP = 0.5;

  private final Journal journal;
  private final Sharing sharing;
  private final Gate gate;
  private final DiskDirectory disk;
  private final Semaphore running = new Semaphore(1);

  Cleaner(Journal journal, Sharing sharing, Gate gate) {
    this.journal = journal;
    this.sharing = sharing;
    this.gate = gate;
    this.disk = journal.lease.disk();
  }

  CleanResult clean(double liveShare, boolean asJob) throws IOException {
    running.acquireUninterruptibly();
    try {
      gate.checkOpen();
      return new Run(asJob).clean(liveShare);
    } catch (CancellationException closing) {
      throw gate.closedError();
    } finally {
      running.release();
    }
  }

  /** Waits for a running pass to end. Close the {@link Gate} first, which cancels the pass. */
  void awaitStop() {
    running.acquireUninterruptibly();
    running.release();
  }

  private final class Run {
    private final boolean asJob;
    private final Pacer pacer = new Pacer(gate);
    private final List<IOException> failures = new ArrayList<>();
    private long deletedSegments;
    private long deletedBytes;
    private long copiedBytes;

    Run(boolean asJob) {
      this.asJob = asJob;
    }

    CleanResult clean(double liveShare) throws IOException {
      Checkpoint start = journal.startCleaning();
      ReaderPin.dropExpired(disk);
      Set<Integer> emptier = new TreeSet<>();
      for (SegmentUsage segment : sweep(start)) {
        if (segment.keptBytes() == 0 && segment.liveBytes() < liveShare * segment.length()) {
          emptier.add(segment.segment());
        }
      }
      if (!emptier.isEmpty()) {
        for (int segment : emptier) {
          copyFrom(segment);
        }
        sweep(journal.checkpoint(emptier, next -> next));
      }
      if (!failures.isEmpty()) {
        throw failures.get(0);
      }
      return new CleanResult(deletedSegments, deletedBytes, copiedBytes);
    }

    /**
     * Deletes the segments that the checkpoint does not need. Returns those that only their live
     * data keeps: they are not shared, and lie before the tail.
     */
    private List<SegmentUsage> sweep(Checkpoint checkpoint) throws IOException {
      Map<Integer, Usage> usage = Census.count(disk, journal.tree, checkpoint, asJob, pacer::pace);
      // A read that is under way may still use addresses from before the checkpoint.
      gate.drain();
      List<SegmentUsage> left = new ArrayList<>();
      synchronized (sharing) {
        // Fails if a live segment is missing, so that a layer which somebody moved away is not
        // dropped from the checkpoint.
        Census.segments(disk, journal.latest(), usage);
        sharing.tidy(checkpoint, usage.keySet());
        for (SegmentUsage segment : Census.segments(disk, journal.latest(), usage)) {
          if (segment.shared() || segment.segment() >= checkpoint.tail().segment()) {
            continue;
          }
          if (segment.liveBytes() > 0) {
            left.add(segment);
          } else {
            gate.checkOpen();
            journal.lease.deleteSegment(segment.segment());
            deletedSegments++;
            deletedBytes += segment.length();
          }
        }
      }
      return left;
    }

    private void copyFrom(int segment) throws IOException {
      try (RecordScanner scanner = new RecordScanner(disk, segment, 0)) {
        for (var record = scanner.next(); record.isPresent(); record = scanner.next()) {
          for (Change change : record.get().changes()) {
            if (!change.isHole()) {
              copyLivePages(record.get(), change);
            }
            pacer.pace();
          }
          journal.checkpointIfFilledBeyond(1);
        }
      } catch (IOException e) {
        journal.pipe.check();
        // One bad segment must not keep the rest from being cleaned. If the file has gone, a clone
        // has moved it to a layer, which is no error.
        if (disk.fs().exists(disk.segment(segment))) {
          failures.add(e);
        }
      }
    }

    private void copyLivePages(LogRecord record, Change change) throws IOException {
      Pointer[] now = journal.map.lookUp(change.firstPage(), (int) change.pages());
      for (int i = 0; i < now.length; i++) {
        long page = change.firstPage() + i;
        if (now[i].equals(change.pointer(page, disk.superblock().pageSize()))) {
          ByteBuffer data = record.page(now[i]);
          journal.pipe.verify(now[i], data);
          copiedBytes += journal.move(page, now[i], data) ? now[i].length() : 0;
        }
      }
    }
  }
}
