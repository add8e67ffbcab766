package dev.varve.disk.log;

import static java.util.Objects.requireNonNullElse;

import com.google.common.primitives.Longs;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.disk.format.Address;
import dev.varve.disk.store.LogSource;
import dev.varve.disk.store.Ring;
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
public final class LogPipe implements LogSource, Closeable {
  private static final int MAX_BUFFER_BYTES = 32 << 20;

  /**
   * Bytes to write to one segment: from the end of the previous batch up to the position {@code
   * end}.
   */
  private record Piece(int segment, long end, boolean endsSegment) {}

  private final WriterLease lease;
  private final LogSource files;
  private final Ring ring;
  private final Thread thread;

  private final ReentrantLock lock = new ReentrantLock();
  private final Condition work = lock.newCondition();
  private final Condition progress = lock.newCondition();
  private final Queue<Piece> pieces = new ArrayDeque<>();
  private final NavigableMap<Integer, Long> segmentStarts = new TreeMap<>();
  private long reservedBytes;
  private long visibleBytes;
  private long piecesPublished;
  private long piecesToSync;
  private long piecesSynced;
  private volatile boolean lengthWanted;
  private volatile @Nullable IOException failure;

  // Only the streamer's thread touches these.
  private @Nullable FSDataOutputStream out;
  private long writtenBytes;
  private long piecesWritten;

  public LogPipe(WriterLease lease, LogSource files) {
    this.lease = lease;
    this.files = files;
    ring = new Ring((int) Math.min(MAX_BUFFER_BYTES, 2L * lease.disk().superblock().segmentSize()));
    thread = new Thread(this::run, "disk log " + lease.disk().path().getName());
    thread.setDaemon(true);
    thread.start();
  }

  @Override
  public void read(long address, ByteBuffer into, Manner manner) throws IOException {
    int older = into.remaining();
    lock.lock();
    try {
      Long start = segmentStarts.get(Address.segment(address));
      if (start != null) {
        long position = start + Address.offset(address);
        long oldest = reservedBytes - ring.capacity();
        older = (int) Longs.constrainToRange(oldest - position, 0, older);
        ring.get(position + older, into.slice(into.position() + older, into.remaining() - older));
      }
    } finally {
      lock.unlock();
    }
    if (older > 0) {
      files.read(address, into.slice(into.position(), older), manner);
    }
    into.position(into.limit());
  }

  @Override
  public Path locate(int segment) {
    return files.locate(segment);
  }

  /**
   * Waits until all that was enqueued is on the DataNodes' disks. Concurrent callers share one
   * hsync.
   */
  public void sync() throws IOException {
    lock.lock();
    try {
      long wanted = piecesPublished;
      piecesToSync = wanted;
      work.signal();
      for (check(); piecesSynced < wanted; check()) {
        progress.awaitUninterruptibly();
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
  public void reportLength() throws IOException {
    lock.lock();
    try {
      lengthWanted = true;
      work.signal();
      for (check(); lengthWanted; check()) {
        progress.awaitUninterruptibly();
      }
    } finally {
      lock.unlock();
    }
  }

  public void check() throws IOException {
    IOException cause = failure;
    if (cause != null) {
      throw report(cause);
    }
  }

  public boolean hasFailed() {
    return failure != null;
  }

  /** Ends all writing, and returns the error to throw. */
  public IOException fail(Throwable cause) {
    return report(stop(hasFailed() ? new IOException(cause) : explain(cause)));
  }

  /** Stops at once; what was not synced may be lost. */
  @Override
  public void close() {
    stop(new IOException("it is closed"));
    Uninterruptibles.joinUninterruptibly(thread);
  }

  /**
   * Reserves buffer space for the next bytes of the log, which start at {@code address}, and
   * returns their position. Waits while the buffer is full.
   */
  long reserve(long address, int length) throws IOException {
    lock.lock();
    try {
      for (check(); reservedBytes + length - visibleBytes > ring.capacity(); check()) {
        progress.awaitUninterruptibly();
      }
      if (Address.offset(address) == 0) {
        segmentStarts.put(Address.segment(address), reservedBytes);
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
    ring.put(position, bytes);
  }

  /** Enqueues all reserved bytes for writing to the segment. */
  void publish(int segment, boolean endsSegment) {
    lock.lock();
    try {
      pieces.add(new Piece(segment, reservedBytes, endsSegment));
      piecesPublished++;
      work.signal();
    } finally {
      lock.unlock();
    }
  }

  private void forgetOldSegments() {
    long oldest = reservedBytes - ring.capacity();
    // A segment ends where the next starts.
    while (segmentStarts.values().stream().skip(1).limit(1).anyMatch(start -> start <= oldest)) {
      segmentStarts.pollFirstEntry();
    }
  }

  private void run() {
    try {
      while (true) {
        Piece piece = awaitWork();
        if (piece != null) {
          write(piece);
        }
        settle();
      }
    } catch (IOException | RuntimeException | Error e) {
      if (!hasFailed()) {
        stop(explain(e));
      }
    } finally {
      IOUtils.closeStream(out);
    }
  }

  /** Returns the next batch, or null if only a sync is wanted. */
  private @Nullable Piece awaitWork() throws IOException {
    lock.lock();
    try {
      for (check(); pieces.isEmpty() && piecesToSync <= piecesSynced && !lengthWanted; check()) {
        work.awaitUninterruptibly();
      }
      return pieces.poll();
    } finally {
      lock.unlock();
    }
  }

  private void write(Piece piece) throws IOException {
    if (out == null) {
      out = lease.createSegment(piece.segment);
    }
    ring.copy(writtenBytes, (int) (piece.end - writtenBytes), out);
    writtenBytes = piece.end;
    if (piece.endsSegment) {
      out.close(); // Syncs as well.
      out = null;
    }
    piecesWritten++;
  }

  /**
   * Calls hsync if a caller is waiting for it. Otherwise calls hflush if the queue is empty or a
   * quarter of the buffer is unflushed, which frees that space.
   */
  private void settle() throws IOException {
    boolean report = lengthWanted;
    boolean sync;
    lock.lock();
    try {
      sync = report || (piecesToSync > piecesSynced && piecesWritten >= piecesToSync);
      if (!sync && !pieces.isEmpty() && writtenBytes - visibleBytes < ring.capacity() / 4) {
        return;
      }
    } finally {
      lock.unlock();
    }
    if (report && out instanceof HdfsDataOutputStream hdfs) {
      hdfs.hsync(EnumSet.of(HdfsDataOutputStream.SyncFlag.UPDATE_LENGTH));
    } else if (out != null && sync) {
      out.hsync();
    } else if (out != null) {
      out.hflush();
    }
    lock.lock();
    try {
      visibleBytes = writtenBytes;
      piecesSynced = sync ? piecesWritten : piecesSynced;
      if (report) {
        lengthWanted = false;
      }
      progress.signalAll();
    } finally {
      lock.unlock();
    }
  }

  /**
   * Records a failure and wakes all waiters. Returns the earliest failure, which may be another.
   */
  private IOException stop(IOException cause) {
    lock.lock();
    try {
      IOException first = requireNonNullElse(failure, cause);
      failure = first;
      work.signal();
      progress.signalAll();
      return first;
    } finally {
      lock.unlock();
    }
  }

  private IOException report(IOException cause) {
    return new IOException(
        "Cannot go on with " + lease.disk().path() + ": " + cause.getMessage(), cause);
  }

  /**
   * A takeover by another writer first shows as an arbitrary HDFS write error, so this checks the
   * lease in order to name the real cause.
   */
  private IOException explain(Throwable error) {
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
