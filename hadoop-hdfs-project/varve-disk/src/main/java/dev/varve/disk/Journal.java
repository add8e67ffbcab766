package dev.varve.disk;

import dev.varve.disk.format.Change;
import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.format.LogPosition;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.format.Superblock;
import dev.varve.disk.index.IndexTree;
import dev.varve.disk.index.PageMap;
import dev.varve.disk.index.PageReader;
import dev.varve.disk.log.LogPipe;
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
final class Journal implements Closeable {
  /**
   * A checkpoint is due after this many index changes, or at the latest after {@link #TAIL_BYTES}.
   * The two bound what recovery has to read, and the pending changes in memory.
   */
  private static final int TAIL_CHANGES = 1 << 16;

  private static final long TAIL_BYTES = 256 << 20;

  /** A further change to a checkpoint before it is stored, such as adding a snapshot. */
  interface Edit {
    Checkpoint apply(Checkpoint next) throws IOException;
  }

  private interface Step {
    void run() throws IOException;
  }

  final WriterLease lease;
  final LogPipe pipe;
  final IndexTree tree;
  final PageMap map;

  private final SegmentFiles files;
  private final PageReader reader;
  private final int pageSize;
  private final long tailLimit;
  private final AtomicLong garbageBytes = new AtomicLong();

  /** Taken before appendLock. */
  private final Object checkpointLock = new Object();

  private volatile Checkpoint latest;

  private final Object appendLock = new Object();
  private final LogWriter log;
  private long tailBytes;
  private int tailChanges;
  private volatile double tailFill;

  private Journal(WriterLease lease, Checkpoint latest, LogPosition start, Settings settings) {
    Superblock superblock = lease.disk().superblock();
    this.lease = lease;
    this.latest = latest;
    pageSize = superblock.pageSize();
    tailLimit = Math.min(TAIL_BYTES, 4L * superblock.segmentSize());
    files = new SegmentFiles(lease.disk());
    pipe = new LogPipe(lease, files);
    log = new LogWriter(pipe, superblock, start, latest.root());
    tree = new IndexTree(superblock, pipe, settings.indexCacheBytes());
    map = new PageMap(tree, latest.root());
    reader = new PageReader(map, pipe, pageSize);
  }

  static Journal recover(WriterLease lease, Settings settings) throws IOException {
    Checkpoint latest = lease.disk().readCheckpoint();
    LogTail tail = LogTail.recover(lease, latest.tail());
    Journal journal = new Journal(lease, latest, tail.next(), settings);
    try {
      if (!tail.next().equals(latest.tail())) {
        // Checkpoint before any new write. Otherwise that write's commit record would make a later
        // recovery accept the previous writer's half-written operation.
        journal.map.apply(tail.changes());
        journal.checkpoint();
      }
      return journal;
    } catch (IOException | RuntimeException e) {
      journal.close();
      throw e;
    }
  }

  Checkpoint latest() {
    return latest;
  }

  /** Waits for any checkpoint in progress, and returns the latest. */
  Checkpoint awaitCheckpoint() throws IOException {
    synchronized (checkpointLock) {
      pipe.check();
      return latest;
    }
  }

  /** How full the tail is: 0 if empty, 1 when a checkpoint is due. */
  double tailFill() {
    return tailFill;
  }

  /** The bytes overwritten or trimmed between the start of cleaning and the last checkpoint. */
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
  void put(long offset, long length, @Nullable ByteBuffer data) throws IOException {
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
            List<Change> changes = new ArrayList<>();
            appendPatched(offset / pageSize, head, changes);
            if (pages > 0 && data == null) {
              appendHole(Change.hole(first, pages), changes);
            } else if (pages > 0 && data != null) {
              log.appendPages(first, part(data, wholeStart, wholeEnd, offset), changes::add);
            }
            appendPatched(first + pages, tail, changes);
            apply(changes);
          });
    }
  }

  /**
   * Copies a live page to the end of the log, for the cleaner. Returns false, and does nothing, if
   * the page has changed since {@code from} was looked up.
   */
  boolean move(long page, Pointer from, ByteBuffer data) throws IOException {
    synchronized (appendLock) {
      if (!map.lookUp(page, 1)[0].equals(from)) {
        return false;
      }
      append(() -> log.appendPages(page, data, change -> apply(List.of(change))));
      // The next checkpoint will count the old copy as garbage, but this pass deletes it.
      garbageBytes.addAndGet(-pageSize);
      return true;
    }
  }

  /** Sends all changes to the DataNodes, without waiting. */
  void commit() throws IOException {
    append(log::commit);
  }

  void flush() throws IOException {
    commit();
    pipe.sync();
  }

  /** Closes the segment that is being written, so that all data so far lies in closed ones. */
  void endSegment() throws IOException {
    append(log::endSegment);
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

  Checkpoint checkpoint(Edit edit) throws IOException {
    return checkpoint(Set.of(), edit);
  }

  /** Makes a checkpoint whose index has no block in the given segments. */
  Checkpoint checkpoint(Set<Integer> segmentsToLeave, Edit edit) throws IOException {
    synchronized (checkpointLock) {
      Checkpoint merged = mergeIndex(segmentsToLeave);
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
  void finish() throws IOException {
    synchronized (checkpointLock) {
      LogPosition end;
      synchronized (appendLock) {
        commit();
        end = log.position();
      }
      if (end.offset() > 0 || !end.equals(latest.tail())) {
        checkpoint(
            merged -> {
              endSegment();
              pipe.sync();
              return latest.next(merged.root(), log.position());
            });
      }
    }
  }

  @Override
  public void close() {
    pipe.close();
    files.close();
  }

  /**
   * Runs a step that appends to the log. Any failure, even for lack of memory, fails the disk for
   * good, because the log may then hold half an operation.
   */
  private void append(Step step) throws IOException {
    synchronized (appendLock) {
      pipe.check();
      try {
        step.run();
      } catch (IOException | RuntimeException | Error e) {
        throw pipe.fail(e);
      }
    }
  }

  private void publish(Checkpoint next) throws IOException {
    try {
      lease.publish(next);
      latest = next;
    } catch (IOException | RuntimeException | Error e) {
      // The checkpoint may or may not have been stored, so writing cannot go on.
      throw pipe.fail(e);
    }
  }

  private Checkpoint mergeIndex(Set<Integer> segmentsToLeave) throws IOException {
    pipe.check();
    try {
      LogPosition tail;
      long written;
      synchronized (appendLock) {
        commit();
        tail = log.position();
        map.freeze();
        written = tailBytes;
        tailBytes = 0;
        tailChanges = 0;
        tailFill = 0;
      }
      Pointer root = map.merge(segmentsToLeave, this::appendIndex);
      garbageBytes.addAndGet(written - (root.pages() - latest.root().pages()) * pageSize);
      synchronized (appendLock) {
        log.setRoot(root);
        tail = map.hasRecentChanges() ? tail : log.position();
      }
      pipe.sync();
      pipe.reportLength();
      return latest.next(root, tail);
    } catch (IOException | RuntimeException | Error e) {
      throw pipe.fail(e);
    }
  }

  private List<Pointer> appendIndex(List<IndexBlock> blocks) throws IOException {
    List<Pointer> pointers = new ArrayList<>();
    append(() -> pointers.addAll(log.appendIndex(blocks)));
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
                : part(data, start, end, dataOffset));
    return page.clear();
  }

  private void appendPatched(long page, @Nullable ByteBuffer data, List<Change> changes)
      throws IOException {
    if (data != null && data.equals(ByteBuffer.allocate(pageSize))) {
      appendHole(Change.hole(page, 1), changes);
    } else if (data != null) {
      log.appendPages(page, data, changes::add);
    }
  }

  private void appendHole(Change hole, List<Change> changes) throws IOException {
    log.appendHole(hole);
    changes.add(hole);
  }

  private void apply(List<Change> changes) {
    map.apply(changes);
    for (Change change : changes) {
      tailBytes += change.isHole() ? 0 : change.pages() * pageSize;
    }
    tailChanges += changes.size();
    tailFill = Math.max((double) tailBytes / tailLimit, (double) tailChanges / TAIL_CHANGES);
  }

  private static ByteBuffer part(ByteBuffer data, long start, long end, long dataOffset) {
    return data.slice(data.position() + (int) (start - dataOffset), (int) (end - start));
  }
}
