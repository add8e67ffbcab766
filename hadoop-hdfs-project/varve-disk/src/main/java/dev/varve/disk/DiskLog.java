package dev.varve.disk;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.format.IndexChange;
import dev.varve.disk.format.LogPosition;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.format.Superblock;
import dev.varve.disk.index.IndexTree;
import dev.varve.disk.index.PageMap;
import dev.varve.disk.index.PageReader;
import dev.varve.disk.log.LogStreamer;
import dev.varve.disk.log.LogTail;
import dev.varve.disk.log.LogWriter;
import dev.varve.disk.store.SegmentFiles;
import dev.varve.disk.store.WriterLease;
import java.io.Closeable;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/**
 * The write path of a disk. It appends writes and trims to the log in a single order, and merges
 * them into the stored index at each checkpoint. Writes go on during a checkpoint.
 *
 * <p>The <i>tail</i> is the part of the log that the last checkpoint's index does not cover.
 */
final class DiskLog implements Closeable {
  /**
   * A checkpoint is due after this many index changes, or at the latest after {@link
   * #CHECKPOINT_AFTER_BYTES}. The two bound what recovery has to read, and the pending changes in
   * memory.
   */
  private static final int CHECKPOINT_AFTER_CHANGES = 1 << 16;

  private static final long CHECKPOINT_AFTER_BYTES = 256 << 20;

  /** A further change to a checkpoint before it is stored, such as adding a snapshot. */
  interface CheckpointEdit {
    Checkpoint apply(Checkpoint next) throws IOException;
  }

  private interface AppendStep {
    void run() throws IOException;
  }

  final WriterLease lease;
  final LogStreamer streamer;
  final IndexTree tree;
  final PageMap pageMap;

  private final SegmentFiles files;
  private final PageReader reader;
  private final int pageSize;
  private final long tailLimit;
  private final AtomicLong garbageBytes = new AtomicLong();

  /** Taken before appendLock. */
  private final Object checkpointLock = new Object();

  private volatile Checkpoint latestCheckpoint;

  private final Object appendLock = new Object();
  private final LogWriter writer;
  private long tailBytes;
  private int tailChanges;
  private volatile double tailFill;

  private DiskLog(
      WriterLease lease, Checkpoint latestCheckpoint, LogPosition start, DiskSettings settings) {
    Superblock superblock = lease.disk().superblock();
    this.lease = lease;
    this.latestCheckpoint = latestCheckpoint;
    pageSize = superblock.pageSize();
    tailLimit = Math.min(CHECKPOINT_AFTER_BYTES, 4L * superblock.segmentSize());
    files = new SegmentFiles(lease.disk());
    streamer = new LogStreamer(lease, files);
    writer = new LogWriter(streamer, superblock, start, latestCheckpoint.root());
    tree = new IndexTree(superblock, streamer, settings.indexCacheBytes());
    pageMap = new PageMap(tree, latestCheckpoint.root());
    reader = new PageReader(pageMap, streamer, pageSize);
  }

  static DiskLog recover(WriterLease lease, DiskSettings settings) throws IOException {
    Checkpoint latest = lease.disk().readCheckpoint();
    LogTail tail = LogTail.recover(lease, latest.tail());
    DiskLog diskLog = new DiskLog(lease, latest, tail.next(), settings);
    try {
      if (!tail.next().equals(latest.tail())) {
        // Checkpoint before any new write. Otherwise that write's commit record would make a later
        // recovery accept the previous writer's half-written operation.
        diskLog.pageMap.apply(tail.changes());
        diskLog.checkpoint();
      }
      return diskLog;
    } catch (IOException | RuntimeException e) {
      diskLog.close();
      throw e;
    }
  }

  Checkpoint latestCheckpoint() {
    return latestCheckpoint;
  }

  /** Waits for any checkpoint in progress, and returns the latest. */
  Checkpoint awaitCheckpoint() throws IOException {
    synchronized (checkpointLock) {
      streamer.checkNotFailed();
      return latestCheckpoint;
    }
  }

  /** How full the tail is: 0 if empty, 1 when a checkpoint is due. */
  double tailFill() {
    return tailFill;
  }

  /**
   * The bytes overwritten or trimmed since the last cleaning pass started, as of the last
   * checkpoint.
   */
  long garbageBytes() {
    return garbageBytes.get();
  }

  /**
   * Makes the checkpoint that a cleaning pass works from, and resets the garbage count. Later
   * garbage counts towards the next pass.
   */
  Checkpoint startCleaning() throws IOException {
    endSegment();
    synchronized (checkpointLock) {
      Checkpoint checkpoint = checkpoint();
      garbageBytes.set(0);
      return checkpoint;
    }
  }

  /** Writes a range, or trims it if {@code data} is null. */
  void writeOrTrim(long offset, long length, @Nullable ByteBuffer data) throws IOException {
    long end = offset + length;
    long wholeStart = Math.min(end, (offset + pageSize - 1) / pageSize * pageSize);
    long wholeEnd = Math.max(wholeStart, end / pageSize * pageSize);
    synchronized (appendLock) {
      // Partial pages need a read, which can fail, so do that before appending anything.
      ByteBuffer head = patchedPage(offset, wholeStart, data, offset);
      ByteBuffer tail = patchedPage(wholeEnd, end, data, offset);
      long first = wholeStart / pageSize;
      long pages = (wholeEnd - wholeStart) / pageSize;
      append(
          () -> {
            List<IndexChange> changes = new ArrayList<>();
            appendPatched(offset / pageSize, head, changes);
            if (pages > 0 && data == null) {
              appendHole(IndexChange.hole(first, pages), changes);
            } else if (pages > 0 && data != null) {
              writer.appendPages(first, slice(data, wholeStart, wholeEnd, offset), changes::add);
            }
            appendPatched(first + pages, tail, changes);
            applyChanges(changes);
          });
    }
  }

  /**
   * Copies a live page to the end of the log, for the cleaner. Returns false, and does nothing, if
   * the page has changed since {@code from} was looked up.
   */
  boolean relocatePage(long page, Pointer from, ByteBuffer data) throws IOException {
    synchronized (appendLock) {
      if (!pageMap.lookUp(page, 1)[0].equals(from)) {
        return false;
      }
      append(() -> writer.appendPages(page, data, change -> applyChanges(List.of(change))));
      // The next checkpoint will count the old copy as garbage, but this pass deletes it.
      garbageBytes.addAndGet(-pageSize);
      return true;
    }
  }

  /** Sends all changes to the DataNodes, without waiting. */
  void commit() throws IOException {
    append(writer::commit);
  }

  void flush() throws IOException {
    commit();
    streamer.sync();
  }

  /** Closes the segment that is being written, so that all data so far lies in closed ones. */
  void endSegment() throws IOException {
    append(writer::endSegment);
  }

  void checkpointIfFilledBeyond(double fill) throws IOException {
    if (tailFill > fill) {
      synchronized (checkpointLock) {
        if (tailFill > fill) {
          checkpoint();
        }
      }
    }
  }

  Checkpoint checkpoint() throws IOException {
    return checkpoint(next -> next);
  }

  Checkpoint checkpoint(CheckpointEdit edit) throws IOException {
    return checkpoint(Set.of(), edit);
  }

  /** Makes a checkpoint whose index has no block in the given segments. */
  Checkpoint checkpoint(Set<Integer> segmentsToVacate, CheckpointEdit edit) throws IOException {
    synchronized (checkpointLock) {
      Checkpoint merged = mergeIndex(segmentsToVacate);
      Checkpoint next = merged;
      try {
        next = edit.apply(merged);
      } finally {
        // Store the merged index even if the edit fails, as the tail's counters are already reset.
        publish(next);
      }
      return next;
    }
  }

  /** Leaves the log without a tail, so that the next writer has nothing to recover. */
  void checkpointForClose() throws IOException {
    synchronized (checkpointLock) {
      LogPosition end;
      synchronized (appendLock) {
        commit();
        end = writer.position();
      }
      if (end.offset() > 0 || !end.equals(latestCheckpoint.tail())) {
        checkpoint(
            merged -> {
              endSegment();
              streamer.sync();
              return latestCheckpoint.next(merged.root(), writer.position());
            });
      }
    }
  }

  @Override
  public void close() {
    streamer.close();
    files.close();
  }

  /**
   * Runs a step that appends to the log. Any failure, even for lack of memory, fails the disk for
   * good, because the log may then hold half an operation.
   */
  private void append(AppendStep step) throws IOException {
    synchronized (appendLock) {
      streamer.checkNotFailed();
      try {
        step.run();
      } catch (IOException | RuntimeException | Error e) {
        throw streamer.fail(e);
      }
    }
  }

  private void publish(Checkpoint next) throws IOException {
    try {
      lease.publishCheckpoint(next);
      latestCheckpoint = next;
    } catch (IOException | RuntimeException | Error e) {
      // The checkpoint may or may not have been stored, so writing cannot go on.
      throw streamer.fail(e);
    }
  }

  private Checkpoint mergeIndex(Set<Integer> segmentsToVacate) throws IOException {
    streamer.checkNotFailed();
    try {
      LogPosition tail;
      long written;
      synchronized (appendLock) {
        commit();
        tail = writer.position();
        pageMap.startMerge();
        written = tailBytes;
        tailBytes = 0;
        tailChanges = 0;
        tailFill = 0;
      }
      Pointer root = pageMap.merge(segmentsToVacate, this::appendIndex);
      garbageBytes.addAndGet(written - (root.pages() - latestCheckpoint.root().pages()) * pageSize);
      synchronized (appendLock) {
        writer.setRoot(root);
        tail = pageMap.hasRecentChanges() ? tail : writer.position();
      }
      streamer.sync();
      streamer.updateLength();
      return latestCheckpoint.next(root, tail);
    } catch (IOException | RuntimeException | Error e) {
      throw streamer.fail(e);
    }
  }

  private List<Pointer> appendIndex(List<IndexBlock> blocks) throws IOException {
    List<Pointer> pointers = new ArrayList<>();
    append(() -> pointers.addAll(writer.appendIndex(blocks)));
    return pointers;
  }

  /**
   * The read and modify of a partial write: returns the page that holds [start, end) with that
   * range replaced, or null if the range is empty.
   */
  private @Nullable ByteBuffer patchedPage(
      long start, long end, @Nullable ByteBuffer data, long dataOffset) throws IOException {
    if (start == end) {
      return null;
    }
    int skip = (int) (start % pageSize);
    ByteBuffer page = ByteBuffer.allocate(pageSize);
    reader.read(start - skip, page);
    page.position(skip)
        .put(
            data == null
                ? ByteBuffer.allocate((int) (end - start))
                : slice(data, start, end, dataOffset));
    return page.clear();
  }

  private void appendPatched(long page, @Nullable ByteBuffer data, List<IndexChange> changes)
      throws IOException {
    if (data != null && data.equals(ByteBuffer.allocate(pageSize))) {
      appendHole(IndexChange.hole(page, 1), changes);
    } else if (data != null) {
      writer.appendPages(page, data, changes::add);
    }
  }

  private void appendHole(IndexChange hole, List<IndexChange> changes) throws IOException {
    writer.appendHole(hole);
    changes.add(hole);
  }

  private void applyChanges(List<IndexChange> changes) {
    pageMap.apply(changes);
    for (IndexChange change : changes) {
      tailBytes += change.isHole() ? 0 : change.pages() * pageSize;
    }
    tailChanges += changes.size();
    tailFill =
        Math.max((double) tailBytes / tailLimit, (double) tailChanges / CHECKPOINT_AFTER_CHANGES);
  }

  private static ByteBuffer slice(ByteBuffer data, long start, long end, long dataOffset) {
    return data.slice(data.position() + (int) (start - dataOffset), (int) (end - start));
  }
}
