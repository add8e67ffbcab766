package dev.varve.namenode.files;

import dev.varve.dal.Key;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.namespace.ResolvedInode;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * Reads a file's extents. They are contiguous, none is empty, and only as many as the inode's
 * extent count belong to the file. If they contradict the inode, the transaction restarts, since a
 * reader without locks may have raced with a writer. If that persists, the reader is told that the
 * file is damaged.
 */
public final class Extents {

  private static final int PAGE_SIZE = 1_000;

  private Extents() {}

  public static long indexOf(Row<FileExtent> row) {
    return row.key().columns().nextLong();
  }

  public static long endOf(FileExtent extent) {
    return extent.getOffset() + extent.getLength();
  }

  public static BlockManager.BlockExtent toBlockExtent(FileExtent extent) {
    return new BlockManager.BlockExtent(
        extent.getBlockId(), extent.getOffset(), extent.getLength());
  }

  /** The same extent pointing at a copy of its block. It remembers the original block for diffs. */
  static FileExtent withCopiedBlock(FileExtent extent, long copy) {
    return extent.toBuilder()
        .setBlockId(copy)
        .setCopyOf(withOriginalBlock(extent).getBlockId())
        .build();
  }

  /** Whether two extents, which may be absent, differ at most in that a block was copied. */
  public static boolean equalIgnoringCopies(@Nullable FileExtent one, @Nullable FileExtent other) {
    if (one == null || other == null) {
      return Objects.equals(one, other);
    }
    return withOriginalBlock(one).equals(withOriginalBlock(other));
  }

  private static FileExtent withOriginalBlock(FileExtent extent) {
    return extent.getCopyOf() == 0
        ? extent
        : extent.toBuilder().setBlockId(extent.getCopyOf()).clearCopyOf().build();
  }

  /** Null if the file is empty. */
  public static @Nullable FileExtent last(ResolvedInode file) throws StoreException {
    int count = file.inode().getExtentCount();
    if (count == 0) {
      return null;
    }
    FileExtent last =
        file.view().read(NamespaceTables.EXTENTS, NamespaceTables.extentKey(file.id(), count - 1));
    if (last == null || endOf(last) != file.inode().getLength()) {
      throw inconsistency(file, "the last extent is missing or wrong");
    }
    return last;
  }

  /** The extents that hold any of the bytes in [from, until). */
  public static List<Row<FileExtent>> overlapping(ResolvedInode file, long from, long until)
      throws StoreException {
    try {
      return overlapping(file, from, until, file.inode().getBlockSize());
    } catch (RestartTransactionException inconsistency) {
      // DataNodes let a writer overfill a block, and snapshots and lease recovery keep all of it.
      return overlapping(file, from, until, file.inode().getLength());
    }
  }

  private static List<Row<FileExtent>> overlapping(
      ResolvedInode file, long from, long until, long maxExtentLength) throws StoreException {
    Inode inode = file.inode();
    long end = Math.min(until, inode.getLength());
    List<Row<FileExtent>> found = new ArrayList<>();
    if (from >= end) {
      return found;
    }
    ExtentSearch search = new ExtentSearch(file, maxExtentLength);
    long index = search.boundsOf(from).lowest();
    long last = search.boundsOf(end - 1).highest();
    long reached = from;
    while (reached < end) {
      List<Row<FileExtent>> page = page(file, index, (int) Math.min(PAGE_SIZE, last + 1 - index));
      if (page.isEmpty()) {
        throw inconsistency(file, "no extent holds byte " + reached);
      }
      index += page.size();
      for (Row<FileExtent> row : page) {
        FileExtent extent = row.value();
        if (reached < end && endOf(extent) > reached) {
          if (extent.getOffset() > reached || endOf(extent) > inode.getLength()) {
            throw inconsistency(file, "the extent for byte " + reached + " is missing or wrong");
          }
          found.add(row);
          reached = endOf(extent);
        }
      }
    }
    return found;
  }

  /** The extents from an index on, including any beyond the inode's extent count. */
  public static List<Row<FileExtent>> page(ResolvedInode file, long index, int limit)
      throws StoreException {
    return page(file.view(), file.id(), index, limit);
  }

  public static List<Row<FileExtent>> page(RowView view, long file, long index, int limit)
      throws StoreException {
    if (limit != 1) {
      return limit <= 0
          ? List.of()
          : view.scanNumbered(NamespaceTables.EXTENTS, file, index, limit);
    }
    Key key = NamespaceTables.extentKey(file, index);
    FileExtent only = view.read(NamespaceTables.EXTENTS, key);
    return only == null ? List.of() : List.of(new Row<>(key, only));
  }

  /** Whether this many rows of an inode can change in one transaction, with their undo records. */
  public static boolean fitOneTransaction(ResolvedInode owner, long rows) {
    return rows * (1 + owner.containingSnapshots().rootCount()) <= 1_000;
  }

  static RestartTransactionException inconsistency(ResolvedInode file, String problem) {
    Inode inode = file.inode();
    return new RestartTransactionException(
        "in %s (inode %d, %d bytes, modified %s) %s"
            .formatted(
                file.path(),
                file.id(),
                inode.getLength(),
                Instant.ofEpochMilli(inode.getModificationTime()),
                problem));
  }
}
