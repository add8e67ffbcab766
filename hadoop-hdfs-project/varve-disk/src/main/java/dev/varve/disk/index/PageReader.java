package dev.varve.disk.index;

import dev.varve.disk.format.Pointer;
import dev.varve.disk.store.LogReader;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;

/** Reads bytes of the disk, verifying every page. */
public final class PageReader {
  private static final int PAGES_PER_LOOKUP = 8192;

  private final PageMap pageMap;
  private final LogReader log;
  private final int pageSize;
  private final byte[] zeros;

  public PageReader(PageMap pageMap, LogReader log, int pageSize) {
    this.pageMap = pageMap;
    this.log = log;
    this.pageSize = pageSize;
    this.zeros = new byte[pageSize];
  }

  /** Fills the buffer's remaining space. */
  public void read(long offset, ByteBuffer into) throws IOException {
    for (long at = offset; into.hasRemaining(); ) {
      int skip = (int) (at % pageSize);
      int length = (int) Math.min(into.remaining(), (long) PAGES_PER_LOOKUP * pageSize - skip);
      int padded = (skip + length + pageSize - 1) / pageSize * pageSize;
      ByteBuffer part = into.slice(into.position(), length);
      if (padded == length) {
        readPages(at / pageSize, part);
      } else {
        ByteBuffer pages = ByteBuffer.allocate(padded);
        readPages(at / pageSize, pages);
        part.put(pages.slice(skip, length));
      }
      into.position(into.position() + length);
      at += length;
    }
  }

  private void readPages(long first, ByteBuffer into) throws IOException {
    Pointer[] pointers = pageMap.lookUp(first, into.limit() / pageSize);
    for (int start = 0; start < pointers.length; ) {
      int end = start + 1;
      if (pointers[start].isEmpty()) {
        into.put(start * pageSize, zeros);
      } else {
        while (end < pointers.length
            && pointers[end].address() == pointers[end - 1].address() + pageSize) {
          end++;
        }
        log.readVerified(
            Arrays.asList(pointers).subList(start, end),
            into.slice(start * pageSize, (end - start) * pageSize));
      }
      start = end;
    }
  }
}
