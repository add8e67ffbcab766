package dev.varve.disk.store;

import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.common.collect.TreeRangeSet;
import dev.varve.disk.format.LogAddress;
import java.io.EOFException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.StreamCapabilities;
import org.apache.hadoop.io.IOUtils;
import org.jspecify.annotations.Nullable;

/**
 * An open stream on a segment that serves sequential reads, which costs a DataNode far less than a
 * positioned read each time. Bytes that it skips are buffered for a while, because parallel reads
 * arrive out of order.
 */
final class ReadAheadStream {
  static final int WINDOW_BYTES = 5 << 20;

  /**
   * The largest gap between reads that still count as sequential. It allows for the metadata
   * between the data of two records.
   */
  static final int GAP_BYTES = 64 << 10;

  /** How far ahead of the stream a read may start, in multiples of the read's length. */
  private static final int MAX_READS_AHEAD = 4;

  /**
   * Schedules the check that closes an idle stream, since an open one ties up a DataNode thread.
   */
  private static final Executor IDLE_CHECK = CompletableFuture.delayedExecutor(2, TimeUnit.SECONDS);

  private final RingBuffer window = new RingBuffer(WINDOW_BYTES);
  private final RangeSet<Long> skipped = TreeRangeSet.create();
  private @Nullable FSDataInputStream in;
  private volatile long start = LogAddress.NONE;
  private volatile long end = LogAddress.NONE;

  /**
   * Whether this stream may be able to serve the read. Takes no lock, so that reads elsewhere never
   * wait for the stream.
   */
  boolean isNear(long address, int length) {
    long reach = Math.min((long) MAX_READS_AHEAD * length + GAP_BYTES, WINDOW_BYTES - length);
    return address >= Math.max(start, end - WINDOW_BYTES) && address <= end + reach;
  }

  /**
   * Replaces the current stream with {@code opened}, which this object then owns, and seeks to
   * {@code address}.
   */
  synchronized void moveTo(FSDataInputStream opened, long address) throws IOException {
    close();
    in = opened;
    IDLE_CHECK.execute(() -> closeIfIdle(opened, address));
    opened.seek(LogAddress.offset(address));
    start = address;
    end = address;
  }

  /**
   * Returns false, with the buffer's position unchanged, if the caller must read by other means.
   */
  synchronized boolean tryRead(long address, ByteBuffer into) {
    if (in == null || !isNear(address, into.remaining())) {
      return false;
    }
    long wanted = address + into.remaining();
    if (address < end) {
      boolean isBuffered = skipped.encloses(Range.closedOpen(address, wanted));
      if (isBuffered) {
        window.get(address, into.duplicate());
      }
      return isBuffered;
    }
    try {
      window.readFrom(end, (int) (address - end), in);
      readFully(in, into.duplicate());
    } catch (IOException stale) {
      close();
      return false;
    }
    skipped.add(Range.closedOpen(end, address));
    skipped.remove(Range.lessThan(wanted - WINDOW_BYTES));
    end = wanted;
    return true;
  }

  synchronized void close() {
    IOUtils.closeStream(in);
    in = null;
    skipped.clear();
    start = LogAddress.NONE;
    end = LogAddress.NONE;
  }

  private static void readFully(FSDataInputStream in, ByteBuffer into) throws IOException {
    if (!in.hasCapability(StreamCapabilities.READBYTEBUFFER)) {
      byte[] bytes = new byte[into.remaining()];
      in.readFully(bytes);
      into.put(bytes);
    }
    while (into.hasRemaining()) {
      if (in.read(into) < 0) {
        throw new EOFException();
      }
    }
  }

  private synchronized void closeIfIdle(FSDataInputStream stream, long position) {
    long now = end;
    if (stream.equals(in) && now > position) {
      IDLE_CHECK.execute(() -> closeIfIdle(stream, now));
    } else if (stream.equals(in)) {
      close();
    }
  }
}
