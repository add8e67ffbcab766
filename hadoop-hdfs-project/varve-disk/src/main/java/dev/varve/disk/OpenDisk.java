package dev.varve.disk;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.index.PageMap;
import dev.varve.disk.index.PageReader;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.LogSource;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Objects;
import java.util.stream.Stream;

/** The read path, which writable disks and snapshots share. */
abstract sealed class OpenDisk implements Disk permits OpenSnapshot, WritableDisk {
  /** Bounds the time that one call of extentAt takes. */
  private static final int MAX_EXTENT_STEPS = 1024;

  final DiskDirectory directory;
  final Gate gate;
  private final PageMap map;
  private final PageReader reader;

  OpenDisk(DiskDirectory directory, PageMap map, LogSource log) {
    this.directory = directory;
    this.gate = new Gate(directory.path());
    this.map = map;
    this.reader = new PageReader(map, log, directory.superblock().pageSize());
  }

  /** Throws if the contents can no longer be trusted. */
  abstract void checkHealth() throws IOException;

  @Override
  public final long size() {
    return directory.superblock().size();
  }

  @Override
  public final void read(long offset, ByteBuffer into) throws IOException {
    try (Gate.Pass pass = enter(offset, into.remaining())) {
      reader.read(offset, into);
    }
  }

  @Override
  public final Extent extentAt(long offset, long length) throws IOException {
    try (Gate.Pass pass = enter(offset, length)) {
      checkArgument(length > 0, "The range is empty");
      int pageSize = directory.superblock().pageSize();
      long page = offset / pageSize;
      long endPage = (offset + length - 1) / pageSize + 1;
      boolean hole = map.lookUp(page++, 1)[0].isEmpty();
      for (int step = 0; step < MAX_EXTENT_STEPS && page < endPage; step++) {
        long next = hole ? map.skipHoles(page) : page;
        next = next > page ? next : skipAlike(page, endPage, hole);
        if (next == page) {
          break;
        }
        page = next;
      }
      return new Extent(Math.min(length, Math.min(page, endPage) * pageSize - offset), hole);
    }
  }

  /** Checks the range and the disk's state, and registers a call in progress. */
  final Gate.Pass enter(long offset, long length) throws IOException {
    Objects.checkFromIndexSize(offset, length, size());
    gate.checkOpen();
    checkHealth();
    return gate.enter();
  }

  /**
   * Skips pages that are holes, or pages that hold data, as {@code hole} says. Stops at the end of
   * the index leaf.
   */
  private long skipAlike(long page, long endPage, boolean hole) throws IOException {
    int count = (int) Math.min(endPage - page, IndexBlock.SLOTS - page % IndexBlock.SLOTS);
    return page + Stream.of(map.lookUp(page, count)).takeWhile(p -> p.isEmpty() == hole).count();
  }
}
