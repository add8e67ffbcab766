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
 * Frees space. Safety rests on one rule alone: a segment is deleted only if a durable checkpoint
 * has its tail beyond it and no root that reaches into it. Copying merely brings that about.
 */
final class Cleaner {
  /** The live share below which a segment is worth copying from, when asked to clean. */
  static final double THOROUGH = 0.75;

  /** The same, when cleaning unasked. */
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

  /** Once the gate is closed, waits for cleaning to notice. */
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

    /** Deletes what a checkpoint does not need, and returns the other segments that could go. */
    private List<SegmentUsage> sweep(Checkpoint checkpoint) throws IOException {
      Map<Integer, Usage> usage = Census.count(disk, journal.tree, checkpoint, asJob, pacer::pace);
      // A read may have looked up its addresses before the checkpoint.
      gate.drain();
      List<SegmentUsage> left = new ArrayList<>();
      synchronized (sharing) {
        // Fails if anything needed is missing, so a layer that was moved away is not forgotten.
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
        // One bad segment must not keep the rest from being cleaned. It may also be a clone's now.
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
