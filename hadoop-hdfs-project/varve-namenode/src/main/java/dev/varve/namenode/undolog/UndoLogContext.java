package dev.varve.namenode.undolog;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.RowView;
import org.jspecify.annotations.Nullable;

/**
 * What this package needs from the transaction in which it reads. The namespace's reader implements
 * it, so that the undo log knows inodes only by id and never resolves a path.
 */
public interface UndoLogContext {
  Transaction tx();

  /** The rows as they are now. */
  RowView live();

  SnapshotCatalog catalog();

  /** The rows as a snapshot of the given snapshot root has them. */
  SnapshotView viewOf(long root, long snapshot);

  /** The snapshots that contain a live inode; null if the inode does not exist. */
  @Nullable ContainingSnapshots containingSnapshotsOf(long inode) throws StoreException;

  ListingIndexHints indexHints();

  /** A context in the same transaction that reads every row from the store again. */
  UndoLogContext uncached();
}
