package dev.varve.disk;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.IndexChange;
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
  static final double MANUAL_LIVE_THRESHOLD = 0.75;

  /** The same threshold for automatic cleaning. */
  static final double AUTO_LIVE_THRESHOLD = 0.5;

  private final DiskLog diskLog;
  private final LayerManager layerManager;
  private final CallTracker callTracker;
  private final DiskDirectory disk;
  private final Semaphore running = new Semaphore(1);

  Cleaner(DiskLog diskLog, LayerManager layerManager, CallTracker callTracker) {
    this.diskLog = diskLog;
    this.layerManager = layerManager;
    this.callTracker = callTracker;
    this.disk = diskLog.lease.disk();
  }

  CleanResult clean(double liveThreshold, boolean asJob) throws IOException {
    running.acquireUninterruptibly();
    try {
      callTracker.checkOpen();
      return new CleaningPass(asJob).clean(liveThreshold);
    } catch (CancellationException closing) {
      throw callTracker.closedError();
    } finally {
      running.release();
    }
  }

  /**
   * Waits for a running pass to end. Close the {@link CallTracker} first, which cancels the pass.
   */
  void awaitStop() {
    running.acquireUninterruptibly();
    running.release();
  }

  private final class CleaningPass {
    private final boolean asJob;
    private final CleanerThrottler throttler = new CleanerThrottler(callTracker);
    private final List<IOException> failures = new ArrayList<>();
    private long deletedSegments;
    private long deletedBytes;
    private long copiedBytes;

    CleaningPass(boolean asJob) {
      this.asJob = asJob;
    }

    CleanResult clean(double liveThreshold) throws IOException {
      Checkpoint start = diskLog.startCleaning();
      ReaderPin.deleteExpired(disk);
      Set<Integer> victims = new TreeSet<>();
      for (SegmentUsage segment : deleteDeadSegments(start)) {
        if (segment.keptBytes() == 0 && segment.liveBytes() < liveThreshold * segment.length()) {
          victims.add(segment.segment());
        }
      }
      if (!victims.isEmpty()) {
        for (int segment : victims) {
          copyLiveData(segment);
        }
        deleteDeadSegments(diskLog.checkpoint(victims, next -> next));
      }
      if (!failures.isEmpty()) {
        throw failures.get(0);
      }
      return new CleanResult(deletedSegments, deletedBytes, copiedBytes);
    }

    /**
     * Deletes the segments that the checkpoint does not need. Returns the segments that could be
     * deleted but for their live data: they are not shared, and lie before the tail.
     */
    private List<SegmentUsage> deleteDeadSegments(Checkpoint checkpoint) throws IOException {
      Map<Integer, Usage> usage =
          SegmentAccounting.countUsage(disk, diskLog.tree, checkpoint, asJob, throttler::throttle);
      // A read that is under way may still use addresses from before the checkpoint.
      callTracker.awaitActiveCalls();
      List<SegmentUsage> candidates = new ArrayList<>();
      synchronized (layerManager) {
        // Fails if a live segment is missing, so that a layer which somebody moved away is not
        // dropped from the checkpoint.
        SegmentAccounting.listSegments(disk, diskLog.latestCheckpoint(), usage);
        layerManager.releaseLayers(checkpoint, usage.keySet());
        for (SegmentUsage segment :
            SegmentAccounting.listSegments(disk, diskLog.latestCheckpoint(), usage)) {
          if (segment.shared() || segment.segment() >= checkpoint.tail().segment()) {
            continue;
          }
          if (segment.liveBytes() > 0) {
            candidates.add(segment);
          } else {
            callTracker.checkOpen();
            diskLog.lease.deleteSegment(segment.segment());
            deletedSegments++;
            deletedBytes += segment.length();
          }
        }
      }
      return candidates;
    }

    private void copyLiveData(int segment) throws IOException {
      try (RecordScanner scanner = new RecordScanner(disk, segment, 0)) {
        for (var record = scanner.next(); record.isPresent(); record = scanner.next()) {
          for (IndexChange change : record.get().changes()) {
            if (!change.isHole()) {
              copyLivePages(record.get(), change);
            }
            throttler.throttle();
          }
          diskLog.checkpointIfFilledBeyond(1);
        }
      } catch (IOException e) {
        diskLog.streamer.checkNotFailed();
        // One bad segment must not keep the rest from being cleaned. If the file has gone, a clone
        // has moved it to a layer, which is no error.
        if (disk.fs().exists(disk.segmentPath(segment))) {
          failures.add(e);
        }
      }
    }

    private void copyLivePages(LogRecord record, IndexChange change) throws IOException {
      Pointer[] current = diskLog.pageMap.lookUp(change.firstPage(), (int) change.pages());
      for (int i = 0; i < current.length; i++) {
        long page = change.firstPage() + i;
        if (current[i].equals(change.pointer(page, disk.superblock().pageSize()))) {
          ByteBuffer data = record.page(current[i]);
          diskLog.streamer.verify(current[i], data);
          copiedBytes += diskLog.relocatePage(page, current[i], data) ? current[i].length() : 0;
        }
      }
    }
  }
}
