package dev.varve.disk.store;

import dev.varve.disk.format.Address;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.IntFunction;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/** Detects sequential reads within a segment, and serves them from a {@link Cursor}. */
final class ReadAhead {
  private static final int MAX_CURSORS = 4;
  private static final int REMEMBERED_READS = 16;

  /**
   * Opening a stream pays off only for a long run, so this much must be read sequentially first.
   */
  private static final int MIN_RUN_BYTES = 512 << 10;

  private final UncheckedFiles unchecked;
  private final IntFunction<Path> files;
  private final List<Cursor> cursors = new CopyOnWriteArrayList<>();
  private final long[] runStarts = new long[REMEMBERED_READS];
  private final long[] runEnds = new long[REMEMBERED_READS];
  private int nextRun;
  private int nextCursor;

  ReadAhead(FileSystem fs, IntFunction<Path> files) {
    this.unchecked = new UncheckedFiles(fs);
    this.files = files;
  }

  /** Returns false if the caller must read by other means. The buffer's position stays. */
  boolean tryRead(long address, ByteBuffer into) {
    int length = into.remaining();
    if (length > Cursor.WINDOW_BYTES / 2) {
      return false;
    }
    for (Cursor cursor : cursors) {
      if (cursor.isNear(address, length)) {
        return cursor.tryRead(address, into);
      }
    }
    if (!continuesLongRun(address, length)) {
      return false;
    }
    Cursor cursor = takeCursor();
    try {
      cursor.moveTo(unchecked.open(files.apply(Address.segment(address))), address);
      return cursor.tryRead(address, into);
    } catch (IOException movedOrShort) {
      return false;
    }
  }

  void close() {
    cursors.forEach(Cursor::close);
    unchecked.close();
  }

  private synchronized boolean continuesLongRun(long address, int length) {
    for (int run = 0; run < REMEMBERED_READS; run++) {
      if (address >= runEnds[run] && address <= runEnds[run] + Cursor.GAP_BYTES) {
        boolean isLong = runEnds[run] - runStarts[run] >= MIN_RUN_BYTES;
        runEnds[run] = isLong ? Address.NONE : address + length;
        return isLong;
      }
    }
    runStarts[nextRun] = address;
    runEnds[nextRun] = address + length;
    nextRun = (nextRun + 1) % REMEMBERED_READS;
    return false;
  }

  private synchronized Cursor takeCursor() {
    if (cursors.size() < MAX_CURSORS) {
      cursors.add(new Cursor());
    }
    Cursor cursor = cursors.get(nextCursor);
    nextCursor = (nextCursor + 1) % MAX_CURSORS;
    return cursor;
  }
}
