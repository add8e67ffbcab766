package dev.varve.namenode.undolog;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.BlockReferences;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.Tombstone;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.IdentityHashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Writes one transaction's changes to the rows that snapshots can see. Every such change passes
 * through here, so no operation has to think of snapshots. It counts the references to blocks as
 * extents change. When the operation ends, {@link #flush} saves the old rows that snapshots need in
 * the undo log.
 */
public final class UndoRecorder {
  /**
   * A change to a directory's own row, which is applied once that row is locked. Returning null
   * removes the row.
   */
  public interface DirectoryEdit {
    @Nullable Directory apply(Directory current) throws IOException;
  }

  private record ChangedRow(
      ContainingSnapshots containing, @Nullable MessageLite before, @Nullable MessageLite after) {}

  private record QueuedEdit(
      long directory, Supplier<ContainingSnapshots> containing, DirectoryEdit edit) {}

  private record DeletedInode(long inode, ContainingSnapshots containing) {}

  private final Transaction tx;
  private final BlockReferences blocks;
  private final SnapshotCatalog catalog;
  private final ListingIndexHints indexHints;
  private final Map<RowId, ChangedRow> changedRows = new LinkedHashMap<>();
  private final Set<RowId> savedEvenIfUnchanged = new HashSet<>();
  private final List<QueuedEdit> edits = new ArrayList<>();
  private final List<DeletedInode> deletedInodes = new ArrayList<>();

  /**
   * For each set of containing snapshots: by snapshot root, the newest snapshot that still exists.
   * Undo records get that tag.
   */
  private final IdentityHashMap<ContainingSnapshots, Map<Long, Long>> tags =
      new IdentityHashMap<>();

  public UndoRecorder(
      Transaction tx,
      BlockReferences blocks,
      SnapshotCatalog catalog,
      ListingIndexHints indexHints) {
    this.tx = tx;
    this.blocks = blocks;
    this.catalog = catalog;
    this.indexHints = indexHints;
  }

  /**
   * Writes or deletes a row, given the snapshots that contain its inode. Null stands for an absent
   * row.
   */
  public <V extends MessageLite> void write(
      ContainingSnapshots containing,
      Table<V> table,
      Key key,
      @Nullable V before,
      @Nullable V after)
      throws StoreException {
    if (after == null) {
      tx.delete(table, key);
    } else if (before == null && table == NamespaceTables.ENTRIES) {
      tx.insert(table, key, after);
    } else {
      tx.put(table, key, after);
    }
    if (table == NamespaceTables.EXTENTS) {
      updateBlockReferences(key, (FileExtent) before, (FileExtent) after);
    }
    if (before == null
        && table == NamespaceTables.EXTENTS
        && key.equals(NamespaceTables.extentKey(key.partition(), 1))) {
      sealFirstBlock(key.partition());
    }
    if (!containing.isEmpty()) {
      changedRows.merge(
          table.rowId(key),
          new ChangedRow(containing, before, after),
          (first, last) -> new ChangedRow(first.containing, first.before, last.after));
    }
  }

  /**
   * Saves an undo record of a directory entry although it has not changed. The snapshots are those
   * that contain its parent.
   */
  public void saveEntry(ContainingSnapshots containing, Key entry, Inode inode) {
    if (!containing.isEmpty()) {
      RowId row = NamespaceTables.ENTRIES.rowId(entry);
      changedRows.putIfAbsent(row, new ChangedRow(containing, inode, inode));
      savedEvenIfUnchanged.add(row);
    }
  }

  /** Queues a change to a directory's own row. The row is locked and changed in {@link #flush}. */
  public void editDirectory(
      long directory, Supplier<ContainingSnapshots> containing, DirectoryEdit edit) {
    edits.add(new QueuedEdit(directory, containing, edit));
  }

  /**
   * Leaves a tombstone for a deleted inode that snapshots contain, so that a rollback can bring it
   * back.
   */
  public void addTombstone(long inode, ContainingSnapshots containing) {
    if (!containing.isEmpty()) {
      deletedInodes.add(new DeletedInode(inode, containing));
    }
  }

  /**
   * Ends the operation: changes the directories' rows, and writes the undo records and tombstones.
   */
  public void flush() throws IOException {
    findTags();
    applyDirectoryEdits();
    saveOldRows();
    for (DeletedInode gone : deletedInodes) {
      if (!tagsOf(gone.containing).isEmpty()) {
        tx.put(
            NamespaceTables.TOMBSTONES,
            Key.of(gone.inode),
            Tombstone.newBuilder().addAllCarried(gone.containing.ranges()).build());
      }
    }
  }

  private void findTags() throws StoreException {
    Set<Key> toLock = new HashSet<>();
    for (ChangedRow changed : changedRows.values()) {
      findTags(changed.containing, toLock);
    }
    for (QueuedEdit queued : edits) {
      findTags(queued.containing.get(), toLock);
    }
    for (DeletedInode gone : deletedInodes) {
      findTags(gone.containing, toLock);
    }
    // An inode that has moved out of a snapshot root is written without a lock on that root, so the
    // snapshots themselves are locked against deletion.
    catalog.lockAgainstDeletion(toLock);
  }

  private void findTags(ContainingSnapshots containing, Set<Key> toLock) throws StoreException {
    if (containing.isEmpty() || tags.containsKey(containing)) {
      return;
    }
    Map<Long, Long> newest = new HashMap<>();
    for (SnapshotIdRange range : Lists.reverse(containing.ranges())) {
      if (newest.containsKey(range.getRoot())) {
        continue;
      }
      if (containing.endsInLockedSnapshot(range)) {
        newest.put(range.getRoot(), range.getThrough());
      } else if (catalog.newestIn(range) != 0) {
        newest.put(range.getRoot(), catalog.newestIn(range));
        toLock.add(SnapshotCatalog.key(range.getRoot(), catalog.newestIn(range)));
      }
    }
    tags.put(containing, newest);
  }

  private Map<Long, Long> tagsOf(ContainingSnapshots containing) {
    return requireNonNull(tags.get(containing));
  }

  private void applyDirectoryEdits() throws IOException {
    tx.lockOrRestart(
        edits.stream()
            .map(queued -> queued.directory)
            .distinct()
            .map(id -> LockRequest.on(NamespaceTables.DIRECTORIES, Key.of(id), LockMode.EXCLUSIVE))
            .toList());
    for (QueuedEdit queued : edits) {
      Key key = Key.of(queued.directory);
      Directory before = tx.getLocked(NamespaceTables.DIRECTORIES, key);
      if (before == null) {
        throw new StoreException("Directory " + queued.directory + " has lost its row");
      }
      write(
          queued.containing.get(),
          NamespaceTables.DIRECTORIES,
          key,
          before,
          queued.edit.apply(before));
    }
  }

  private void saveOldRows() throws StoreException {
    if (changedRows.isEmpty()) {
      return;
    }
    UndoRecordCollector collector = new UndoRecordCollector(tx, indexHints);
    changedRows.forEach(
        (row, changed) -> {
          MessageLite before = NamespaceTables.withoutLiveState(changed.before);
          if (!Objects.equals(before, NamespaceTables.withoutLiveState(changed.after))
              || savedEvenIfUnchanged.contains(row)) {
            ByteString bytes = before == null ? null : before.toByteString();
            tagsOf(changed.containing)
                .forEach(
                    (root, tag) ->
                        collector.offer(root, new RowChange(tag, row), changed.containing, bytes));
          }
        });
    collector.save(new UndoRecordWriter(tx, blocks));
  }

  /**
   * Stops a file's first block from growing once the file has a second: the checksum of such a file
   * depends on the length of the first block's replicas.
   */
  private void sealFirstBlock(long file) throws StoreException {
    FileExtent first = tx.readSettled(NamespaceTables.EXTENTS, NamespaceTables.extentKey(file, 0));
    if (first != null) {
      blocks.seal(tx, first.getBlockId());
    }
  }

  private void updateBlockReferences(
      Key key, @Nullable FileExtent before, @Nullable FileExtent after) {
    if (before != null && after != null && before.getBlockId() == after.getBlockId()) {
      blocks.addReferences(tx, after.getBlockId(), after.getReplication(), 1);
      blocks.addReferences(tx, before.getBlockId(), before.getReplication(), -1);
      return;
    }
    if (after != null) {
      blocks.addReference(tx, ExtentReferences.ofLive(key, after), after.getReplication());
    }
    if (before != null) {
      blocks.dropReference(tx, ExtentReferences.ofLive(key, before), before.getReplication());
    }
  }
}
