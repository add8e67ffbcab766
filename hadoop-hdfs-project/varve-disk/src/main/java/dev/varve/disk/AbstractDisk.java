package dev.varve.disk;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.index.PageMap;
import dev.varve.disk.index.PageReader;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.LogReader;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Objects;
import java.util.stream.Stream;

/** The read path, which writable disks and snapshots share. */
abstract sealed class AbstractDisk implements Disk permits ReadOnlyDisk, WritableDisk {
  /** Bounds the time that one call of {@link #extentAt} takes. */
  private static final int MAX_EXTENT_STEPS = 1024;

  final DiskDirectory directory;
  final CallTracker callTracker;
  private final PageMap pageMap;
  private final PageReader reader;

  AbstractDisk(DiskDirectory directory, PageMap pageMap, LogReader log) {
    this.directory = directory;
    this.callTracker = new CallTracker(directory.path());
    this.pageMap = pageMap;
    this.reader = new PageReader(pageMap, log, directory.superblock().pageSize());
  }

  /** Throws if the contents can no longer be trusted. */
  abstract void checkHealth() throws IOException;

  @Override
  public final long size() {
    return directory.superblock().size();
  }

  @Override
  public final void read(long offset, ByteBuffer into) throws IOException {
    try (CallTracker.ActiveCall call = enter(offset, into.remaining())) {
      reader.read(offset, into);
    }
  }

  @Override
  public final Extent extentAt(long offset, long length) throws IOException {
    try (CallTracker.ActiveCall call = enter(offset, length)) {
      checkArgument(length > 0, "The range is empty");
      int pageSize = directory.superblock().pageSize();
      long page = offset / pageSize;
      long endPage = (offset + length - 1) / pageSize + 1;
      boolean hole = pageMap.lookUp(page++, 1)[0].isEmpty();
      for (int step = 0; step < MAX_EXTENT_STEPS && page < endPage; step++) {
        long next = hole ? pageMap.skipHoles(page) : page;
        next = next > page ? next : skipSameKind(page, endPage, hole);
        if (next == page) {
          break;
        }
        page = next;
      }
      return new Extent(Math.min(length, Math.min(page, endPage) * pageSize - offset), hole);
    }
  }

  /** Checks the range and the disk's state, and registers a call in progress. */
  final CallTracker.ActiveCall enter(long offset, long length) throws IOException {
    Objects.checkFromIndexSize(offset, length, size());
    callTracker.checkOpen();
    checkHealth();
    return callTracker.enter();
  }

  /**
   * Skips pages that are holes, or pages that hold data, as {@code hole} says. Stops at the end of
   * the index leaf.
   */
  private long skipSameKind(long page, long endPage, boolean hole) throws IOException {
    int count = (int) Math.min(endPage - page, IndexBlock.SLOTS - page % IndexBlock.SLOTS);
    return page
        + Stream.of(pageMap.lookUp(page, count)).takeWhile(p -> p.isEmpty() == hole).count();
  }
}
