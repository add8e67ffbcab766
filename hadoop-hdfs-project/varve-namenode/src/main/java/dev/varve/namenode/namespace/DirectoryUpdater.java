package dev.varve.namenode.namespace;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.undolog.UndoRecorder;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * Keeps the directories' own rows in step with one transaction's changes. Each change is queued,
 * and the rows are locked and written when the operation ends.
 */
final class DirectoryUpdater {
  private final NamespaceReader reader;
  private final UndoRecorder undoRecorder;
  private final AtomicBoolean knownFinalized;

  /** By directory, the queued change to its count of snapshot roots. */
  private final Map<Long, Long> pendingRootCounts = new HashMap<>();

  private @Nullable Boolean finalized;

  /**
   * The flag is shared by all of a NameNode's transactions, so that they stop reading the format
   * version once one of them has found the upgrade finalized.
   */
  DirectoryUpdater(
      NamespaceReader reader, UndoRecorder undoRecorder, AtomicBoolean knownFinalized) {
    this.reader = reader;
    this.undoRecorder = undoRecorder;
    this.knownFinalized = knownFinalized;
  }

  /**
   * Writes the row of a new directory at once. Nobody else can reach it yet, so it needs no lock.
   */
  void create(ResolvedInode directory, long modificationTime) throws StoreException {
    undoRecorder.write(
        directory.containingSnapshots(),
        NamespaceTables.DIRECTORIES,
        Key.of(directory.id()),
        null,
        Directory.newBuilder().setModificationTime(modificationTime).build());
  }

  void edit(ResolvedInode directory, UndoRecorder.DirectoryEdit edit) {
    undoRecorder.editDirectory(directory.id(), directory::containingSnapshots, edit);
  }

  /** The top of a detached tree has no directory, and so is not counted. */
  void countChildren(@Nullable ResolvedInode directory, int change) {
    if (directory != null) {
      edit(
          directory,
          row ->
              row.toBuilder()
                  .setChildCount(row.getChildCount() + change)
                  .setVersion(nextVersion(row))
                  .build());
    }
  }

  long snapshotRootsBeneath(ResolvedInode directory) throws StoreException {
    return reader.live().directory(directory.id()).getSnapshotRoots()
        + pendingRootCounts.getOrDefault(directory.id(), 0L);
  }

  void countSnapshotRoots(ResolvedInode directory, long change) {
    for (ResolvedInode above : directory.pathInodes()) {
      pendingRootCounts.merge(above.id(), change, Long::sum);
      edit(above, row -> row.toBuilder().setSnapshotRoots(row.getSnapshotRoots() + change).build());
    }
  }

  /**
   * Until the upgrade to format 2 is finalized the versions stay 0, because the first release would
   * list a directory whose version has changed in a snapshot diff.
   */
  private long nextVersion(Directory row) throws StoreException {
    return row.getVersion() != 0 || knownFinalized.get() || isFinalized()
        ? row.getVersion() + 1
        : 0;
  }

  private boolean isFinalized() throws StoreException {
    if (finalized == null) {
      finalized = FormatVersion.isFinalized(reader.tx());
      if (finalized) {
        reader.tx().afterCommit(() -> knownFinalized.set(true));
      }
    }
    return finalized;
  }
}
