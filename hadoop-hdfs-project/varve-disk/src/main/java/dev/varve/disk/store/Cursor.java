package dev.varve.disk.store;

import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.common.collect.TreeRangeSet;
import dev.varve.disk.format.Address;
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
 * Streams through a segment for a sequential reader, which costs a DataNode far less than a request
 * for each read. It keeps what it skips for a while, because parallel reads arrive out of order.
 */
final class Cursor {
  static final int WINDOW_BYTES = 5 << 20;

  /** Room for what lies between the data of two records. */
  static final int GAP_BYTES = 64 << 10;

  /** How many reads of its own size one may be ahead of its turn. */
  private static final int MAX_OVERTAKEN = 4;

  /** An open stream ties up a thread of the DataNode. */
  private static final Executor SOON = CompletableFuture.delayedExecutor(2, TimeUnit.SECONDS);

  private final Ring window = new Ring(WINDOW_BYTES);
  private final RangeSet<Long> skipped = TreeRangeSet.create();
  private @Nullable FSDataInputStream in;
  private volatile long start = Address.NONE;
  private volatile long end = Address.NONE;

  /** Takes no lock, so that a read that has no use for this cursor does not wait for it. */
  boolean isNear(long address, int length) {
    long reach = Math.min((long) MAX_OVERTAKEN * length + GAP_BYTES, WINDOW_BYTES - length);
    return address >= Math.max(start, end - WINDOW_BYTES) && address <= end + reach;
  }

  /** Takes the stream over. */
  synchronized void moveTo(FSDataInputStream opened, long address) throws IOException {
    close();
    in = opened;
    SOON.execute(() -> closeIfStillAt(opened, address));
    opened.seek(Address.offset(address));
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
      boolean kept = skipped.encloses(Range.closedOpen(address, wanted));
      if (kept) {
        window.get(address, into.duplicate());
      }
      return kept;
    }
    try {
      window.fill(end, (int) (address - end), in);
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
    start = Address.NONE;
    end = Address.NONE;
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

  private synchronized void closeIfStillAt(FSDataInputStream stream, long position) {
    long now = end;
    if (stream.equals(in) && now > position) {
      SOON.execute(() -> closeIfStillAt(stream, now));
    } else if (stream.equals(in)) {
      close();
    }
  }
}
