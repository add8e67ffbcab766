package dev.varve.disk.log;

import static java.util.Objects.requireNonNullElse;

import com.google.common.primitives.Longs;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.disk.format.LogAddress;
import dev.varve.disk.store.LogReader;
import dev.varve.disk.store.RingBuffer;
import dev.varve.disk.store.WriterLease;
import java.io.Closeable;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.EnumSet;
import java.util.NavigableMap;
import java.util.Queue;
import java.util.TreeMap;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.ReentrantLock;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.client.HdfsDataOutputStream;
import org.apache.hadoop.io.IOUtils;
import org.jspecify.annotations.Nullable;

/**
 * Buffers the log in memory, and writes it to the segment files on a thread of its own. Bytes stay
 * readable in the buffer at least until they are readable in HDFS. After one failure, every
 * operation fails.
 *
 * <p>A <i>position</i> counts the bytes that this writer has appended, across all segments.
 *
 * <p>Waits ignore interrupts, because an operation must not be left half appended.
 */
public final class LogStreamer implements LogReader, Closeable {
  private static final int MAX_BUFFER_BYTES = 32 << 20;

  /**
   * Bytes to write to one segment: from the end of the previous batch up to the position {@code
   * end}.
   */
  private record Batch(int segment, long end, boolean endsSegment) {}

  private final WriterLease lease;
  private final LogReader files;
  private final RingBuffer buffer;
  private final Thread thread;

  private final ReentrantLock lock = new ReentrantLock();
  private final Condition workAvailable = lock.newCondition();
  private final Condition progressMade = lock.newCondition();
  private final Queue<Batch> batches = new ArrayDeque<>();
  private final NavigableMap<Integer, Long> segmentStarts = new TreeMap<>();
  private long reservedBytes;
  private long visibleBytes;
  private long batchesEnqueued;
  private long batchesToSync;
  private long batchesSynced;
  private volatile boolean lengthUpdateRequested;
  private volatile @Nullable IOException failure;

  // Only the streamer's thread touches these.
  private @Nullable FSDataOutputStream out;
  private long writtenBytes;
  private long batchesWritten;

  public LogStreamer(WriterLease lease, LogReader files) {
    this.lease = lease;
    this.files = files;
    buffer =
        new RingBuffer(
            (int) Math.min(MAX_BUFFER_BYTES, 2L * lease.disk().superblock().segmentSize()));
    thread = new Thread(this::run, "disk log " + lease.disk().path().getName());
    thread.setDaemon(true);
    thread.start();
  }

  @Override
  public void read(long address, ByteBuffer into, ReadMode mode) throws IOException {
    int older = into.remaining();
    lock.lock();
    try {
      Long start = segmentStarts.get(LogAddress.segment(address));
      if (start != null) {
        long position = start + LogAddress.offset(address);
        long oldest = reservedBytes - buffer.capacity();
        older = (int) Longs.constrainToRange(oldest - position, 0, older);
        buffer.get(position + older, into.slice(into.position() + older, into.remaining() - older));
      }
    } finally {
      lock.unlock();
    }
    if (older > 0) {
      files.read(address, into.slice(into.position(), older), mode);
    }
    into.position(into.limit());
  }

  @Override
  public Path segmentPath(int segment) {
    return files.segmentPath(segment);
  }

  /**
   * Waits until all that was enqueued is on the DataNodes' disks. Concurrent callers share one
   * hsync.
   */
  public void sync() throws IOException {
    lock.lock();
    try {
      long wanted = batchesEnqueued;
      batchesToSync = wanted;
      workAvailable.signal();
      for (checkNotFailed(); batchesSynced < wanted; checkNotFailed()) {
        progressMade.awaitUninterruptibly();
      }
    } finally {
      lock.unlock();
    }
  }

  /**
   * Tells the NameNode the length of the open segment, which a plain hsync does not. An HDFS
   * snapshot of the disk's directory may end the segment at that length, and must not cut off data
   * that a checkpoint points to.
   */
  public void updateLength() throws IOException {
    lock.lock();
    try {
      lengthUpdateRequested = true;
      workAvailable.signal();
      for (checkNotFailed(); lengthUpdateRequested; checkNotFailed()) {
        progressMade.awaitUninterruptibly();
      }
    } finally {
      lock.unlock();
    }
  }

  public void checkNotFailed() throws IOException {
    IOException cause = failure;
    if (cause != null) {
      throw newFailureException(cause);
    }
  }

  public boolean hasFailed() {
    return failure != null;
  }

  /** Ends all writing, and returns the error to throw. */
  public IOException fail(Throwable cause) {
    return newFailureException(
        recordFailure(hasFailed() ? new IOException(cause) : diagnose(cause)));
  }

  /** Stops at once; what was not synced may be lost. */
  @Override
  public void close() {
    recordFailure(new IOException("it is closed"));
    Uninterruptibles.joinUninterruptibly(thread);
  }

  /**
   * Reserves buffer space for the next bytes of the log, which start at {@code address}, and
   * returns their position. Waits while the buffer is full.
   */
  long reserve(long address, int length) throws IOException {
    lock.lock();
    try {
      for (checkNotFailed();
          reservedBytes + length - visibleBytes > buffer.capacity();
          checkNotFailed()) {
        progressMade.awaitUninterruptibly();
      }
      if (LogAddress.offset(address) == 0) {
        segmentStarts.put(LogAddress.segment(address), reservedBytes);
        forgetOldSegments();
      }
      reservedBytes += length;
      return reservedBytes - length;
    } finally {
      lock.unlock();
    }
  }

  /** Fills reserved space. This needs no lock, as no other thread knows of those bytes yet. */
  void put(long position, ByteBuffer bytes) {
    buffer.put(position, bytes);
  }

  /** Enqueues all reserved bytes for writing to the segment. */
  void enqueue(int segment, boolean endsSegment) {
    lock.lock();
    try {
      batches.add(new Batch(segment, reservedBytes, endsSegment));
      batchesEnqueued++;
      workAvailable.signal();
    } finally {
      lock.unlock();
    }
  }

  private void forgetOldSegments() {
    long oldest = reservedBytes - buffer.capacity();
    // A segment ends where the next starts.
    while (segmentStarts.values().stream().skip(1).limit(1).anyMatch(start -> start <= oldest)) {
      segmentStarts.pollFirstEntry();
    }
  }

  private void run() {
    try {
      while (true) {
        Batch batch = awaitWork();
        if (batch != null) {
          write(batch);
        }
        flushOrSync();
      }
    } catch (IOException | RuntimeException | Error e) {
      if (!hasFailed()) {
        recordFailure(diagnose(e));
      }
    } finally {
      IOUtils.closeStream(out);
    }
  }

  /** Returns the next batch, or null if only a sync is wanted. */
  private @Nullable Batch awaitWork() throws IOException {
    lock.lock();
    try {
      for (checkNotFailed();
          batches.isEmpty() && batchesToSync <= batchesSynced && !lengthUpdateRequested;
          checkNotFailed()) {
        workAvailable.awaitUninterruptibly();
      }
      return batches.poll();
    } finally {
      lock.unlock();
    }
  }

  private void write(Batch batch) throws IOException {
    if (out == null) {
      out = lease.createSegment(batch.segment);
    }
    buffer.writeTo(writtenBytes, (int) (batch.end - writtenBytes), out);
    writtenBytes = batch.end;
    if (batch.endsSegment) {
      out.close(); // Syncs as well.
      out = null;
    }
    batchesWritten++;
  }

  /**
   * Calls hsync if a caller is waiting for it. Otherwise calls hflush if the queue is empty or a
   * quarter of the buffer is unflushed, which frees that space.
   */
  private void flushOrSync() throws IOException {
    boolean mustUpdateLength = lengthUpdateRequested;
    boolean sync;
    lock.lock();
    try {
      sync = mustUpdateLength || (batchesToSync > batchesSynced && batchesWritten >= batchesToSync);
      if (!sync && !batches.isEmpty() && writtenBytes - visibleBytes < buffer.capacity() / 4) {
        return;
      }
    } finally {
      lock.unlock();
    }
    if (mustUpdateLength && out instanceof HdfsDataOutputStream hdfs) {
      hdfs.hsync(EnumSet.of(HdfsDataOutputStream.SyncFlag.UPDATE_LENGTH));
    } else if (out != null && sync) {
      out.hsync();
    } else if (out != null) {
      out.hflush();
    }
    lock.lock();
    try {
      visibleBytes = writtenBytes;
      batchesSynced = sync ? batchesWritten : batchesSynced;
      if (mustUpdateLength) {
        lengthUpdateRequested = false;
      }
      progressMade.signalAll();
    } finally {
      lock.unlock();
    }
  }

  /**
   * Records a failure and wakes all waiters. Returns the earliest failure, which may be another.
   */
  private IOException recordFailure(IOException cause) {
    lock.lock();
    try {
      IOException first = requireNonNullElse(failure, cause);
      failure = first;
      workAvailable.signal();
      progressMade.signalAll();
      return first;
    } finally {
      lock.unlock();
    }
  }

  private IOException newFailureException(IOException cause) {
    return new IOException(
        "Cannot go on with " + lease.disk().path() + ": " + cause.getMessage(), cause);
  }

  /**
   * A takeover by another writer first shows as an arbitrary HDFS write error, so this checks the
   * lease in order to name the real cause.
   */
  private IOException diagnose(Throwable error) {
    try {
      if (lease.isLost()) {
        return new IOException("another writer has taken it over, or it was moved", error);
      }
    } catch (IOException | RuntimeException unknown) {
      return new IOException(error + "; then " + unknown, error);
    }
    return new IOException(requireNonNullElse(error.getMessage(), error.toString()), error);
  }
}
