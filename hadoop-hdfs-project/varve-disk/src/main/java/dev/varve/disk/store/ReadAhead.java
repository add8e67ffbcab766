package dev.varve.disk.store;

import dev.varve.disk.format.LogAddress;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.IntFunction;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/** Detects sequential reads within a segment, and serves them from a {@link ReadAheadStream}. */
final class ReadAhead {
  private static final int MAX_STREAMS = 4;
  private static final int REMEMBERED_READS = 16;

  /**
   * Opening a stream pays off only for a long run, so this much must be read sequentially first.
   */
  private static final int MIN_RUN_BYTES = 512 << 10;

  private final NoChecksumOpener opener;
  private final IntFunction<Path> files;
  private final List<ReadAheadStream> streams = new CopyOnWriteArrayList<>();
  private final long[] runStarts = new long[REMEMBERED_READS];
  private final long[] runEnds = new long[REMEMBERED_READS];
  private int nextRun;
  private int nextStream;

  ReadAhead(FileSystem fs, IntFunction<Path> files) {
    this.opener = new NoChecksumOpener(fs);
    this.files = files;
  }

  /** Returns false if the caller must read by other means. The buffer's position stays. */
  boolean tryRead(long address, ByteBuffer into) {
    int length = into.remaining();
    if (length > ReadAheadStream.WINDOW_BYTES / 2) {
      return false;
    }
    for (ReadAheadStream stream : streams) {
      if (stream.isNear(address, length)) {
        return stream.tryRead(address, into);
      }
    }
    if (!continuesLongRun(address, length)) {
      return false;
    }
    ReadAheadStream stream = takeStream();
    try {
      stream.moveTo(opener.open(files.apply(LogAddress.segment(address))), address);
      return stream.tryRead(address, into);
    } catch (IOException movedOrShort) {
      return false;
    }
  }

  void close() {
    streams.forEach(ReadAheadStream::close);
    opener.close();
  }

  private synchronized boolean continuesLongRun(long address, int length) {
    for (int run = 0; run < REMEMBERED_READS; run++) {
      if (address >= runEnds[run] && address <= runEnds[run] + ReadAheadStream.GAP_BYTES) {
        boolean isLong = runEnds[run] - runStarts[run] >= MIN_RUN_BYTES;
        runEnds[run] = isLong ? LogAddress.NONE : address + length;
        return isLong;
      }
    }
    runStarts[nextRun] = address;
    runEnds[nextRun] = address + length;
    nextRun = (nextRun + 1) % REMEMBERED_READS;
    return false;
  }

  private synchronized ReadAheadStream takeStream() {
    if (streams.size() < MAX_STREAMS) {
      streams.add(new ReadAheadStream());
    }
    ReadAheadStream stream = streams.get(nextStream);
    nextStream = (nextStream + 1) % MAX_STREAMS;
    return stream;
  }
}
