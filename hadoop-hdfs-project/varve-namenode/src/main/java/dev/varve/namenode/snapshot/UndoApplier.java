package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.Tombstone;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.snapshot.rows.RollbackState;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Undoes one batch of the changes in an undo log, for a rollback. It changes only the inodes that
 * are <em>in scope</em>: beneath the snapshot root, or in this rollback's parking directory. Once
 * the deleted inodes are back, no further inode comes into scope. Any other inode that the snapshot
 * has was moved out of the root, and returns as a copy.
 */
final class UndoApplier {
  private final Step step;
  private final NamespaceWriter namespace;
  private final NamespaceReader reader;
  private final RollbackState rollback;
  private final RowView snapshot;

  UndoApplier(Step step, RollbackState rollback) {
    this.step = step;
    this.namespace = step.namespace();
    this.reader = step.reader();
    this.rollback = rollback;
    this.snapshot = reader.viewOf(rollback.getRoot(), rollback.getSnapshot());
  }

  /**
   * Moves an inode into the parking directory if the snapshot has another inode, or none, under the
   * inode's name.
   */
  void parkMisplacedInodes(List<RowChange> changes) throws IOException {
    Map<Key, Inode> occupants =
        reader
            .live()
            .readExisting(NamespaceTables.ENTRIES, keysIn(NamespaceTables.ENTRIES, changes));
    List<UndoRecord> entries =
        recordsToUndo(NamespaceTables.ENTRIES, changes, occupants::containsKey);
    reader.prefetchInodes(ownersOf(entries));
    for (UndoRecord record : entries) {
      Inode now = requireNonNull(occupants.get(keyOf(record)));
      Inode then = record.before(NamespaceTables.ENTRIES);
      ResolvedInode directory =
          then != null && then.getId() == now.getId() ? null : findInScope(record.change().owner());
      if (directory != null) {
        move(
            namespace.resolveEntry(directory, new Row<>(keyOf(record), now)),
            parkingDirectory(),
            Long.toString(now.getId()));
      }
    }
  }

  /**
   * Recreates deleted inodes at their old locations. An inode whose old parent is not in scope, or
   * is not back yet, goes into the parking directory.
   */
  void recreateDeletedInodes(List<RowChange> changes) throws IOException {
    Map<Key, Tombstone> tombstones = lockTombstones(keysIn(NamespaceTables.LOCATIONS, changes));
    List<UndoRecord> locations =
        recordsToUndo(NamespaceTables.LOCATIONS, changes, tombstones::containsKey);
    List<Key> entries = new ArrayList<>();
    for (UndoRecord record : locations) {
      entries.add(
          NamespaceTables.entryKey(requireNonNull(record.before(NamespaceTables.LOCATIONS))));
    }
    List<@Nullable Inode> inodes = snapshot.readAll(NamespaceTables.ENTRIES, entries);
    reader.prefetchInodes(Lists.transform(entries, Key::partition));
    for (int i = 0; i < locations.size(); i++) {
      Tombstone tombstone = requireNonNull(tombstones.get(keyOf(locations.get(i))));
      Inode inode = requireNonNull(inodes.get(i));
      ResolvedInode parent = findInScope(entries.get(i).partition());
      if (parent == null) {
        namespace.recreate(parkingDirectory(), Long.toString(inode.getId()), inode, tombstone);
      } else {
        namespace.recreate(parent, NamespaceTables.nameOf(entries.get(i)), inode, tombstone);
      }
    }
  }

  /**
   * Restores names, attributes, the rows of every {@link PerInodeTable}, and the modification times
   * of directories.
   */
  void restore(List<RowChange> changes) throws IOException {
    reader.prefetchInodes(
        changes.stream()
            .filter(change -> change.row().table() != NamespaceTables.LOCATIONS)
            .map(RowChange::owner)
            .toList());
    restoreEntries(recordsToUndo(NamespaceTables.ENTRIES, changes, key -> true));
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      restoreRows(table, changes);
    }
    for (UndoRecord record : recordsToUndo(NamespaceTables.DIRECTORIES, changes, key -> true)) {
      ResolvedInode directory = findInScope(record.change().owner());
      if (directory != null) {
        namespace.setModificationTime(
            directory,
            requireNonNull(record.before(NamespaceTables.DIRECTORIES)).getModificationTime());
      }
    }
  }

  /**
   * Locks the tombstones, because a rollback of another snapshot root may want to recreate the same
   * inodes.
   */
  private Map<Key, Tombstone> lockTombstones(List<Key> inodes) throws StoreException {
    Transaction tx = step.tx();
    tx.lockOrRestart(
        Lists.transform(
            inodes, key -> LockRequest.on(NamespaceTables.TOMBSTONES, key, LockMode.EXCLUSIVE)));
    Map<Key, Tombstone> found = new HashMap<>();
    for (Key inode : inodes) {
      Tombstone tombstone = tx.getLocked(NamespaceTables.TOMBSTONES, inode);
      if (tombstone != null) {
        found.put(inode, tombstone);
      }
    }
    return found;
  }

  private void restoreEntries(List<UndoRecord> records) throws IOException {
    List<Row<Inode>> entries = new ArrayList<>();
    for (UndoRecord record : records) {
      Inode then = record.before(NamespaceTables.ENTRIES);
      if (then != null && findInScope(record.change().owner()) != null) {
        entries.add(new Row<>(keyOf(record), then));
      }
    }
    reader.prefetchInodes(Lists.transform(entries, entry -> entry.value().getId()));
    List<Row<Inode>> movedOut = new ArrayList<>();
    for (Row<Inode> entry : entries) {
      ResolvedInode node = findInScope(entry.value().getId());
      if (node == null) {
        movedOut.add(entry);
        continue;
      }
      if (!node.key().equals(entry.key())) {
        move(node, directoryOf(entry), NamespaceTables.nameOf(entry.key()));
      }
      namespace.restoreAttributes(node, entry.value());
    }
    SubtreeCopier copier = SubtreeCopier.preservingAttributes(step, snapshot);
    copier.prefetch(movedOut);
    for (Row<Inode> entry : movedOut) {
      copier.copyInode(entry.value(), directoryOf(entry), NamespaceTables.nameOf(entry.key()));
    }
  }

  private ResolvedInode directoryOf(Row<Inode> entry) throws StoreException {
    return requireNonNull(reader.findById(entry.key().partition()));
  }

  /**
   * Whether the rollback leaves an inode with the directory entry that the snapshot has. The entry
   * counts the inode's rows, so the rows are restored only if this holds. If the old parent of a
   * parked inode returns as a copy, the parked inode keeps its current entry.
   */
  private boolean willHaveSnapshotEntry(ResolvedInode node) throws StoreException {
    if (node.isWithin(rollback.getRoot())) {
      return true;
    }
    Key entry =
        NamespaceTables.entryKey(
            requireNonNull(snapshot.read(NamespaceTables.LOCATIONS, Key.of(node.id()))));
    return findInScope(entry.partition()) != null
        || NamespaceTables.withoutLiveState(node.inode())
            .equals(snapshot.read(NamespaceTables.ENTRIES, entry));
  }

  private <V extends MessageLite> void restoreRows(
      PerInodeTable<V> declared, List<RowChange> changes) throws StoreException {
    Table<V> table = declared.table();
    List<UndoRecord> records = recordsToUndo(table, changes, key -> true);
    Map<Key, V> live =
        reader.live().readExisting(table, records.stream().map(UndoApplier::keyOf).toList());
    for (UndoRecord record : records) {
      ResolvedInode owner = findInScope(record.change().owner());
      if (owner != null && willHaveSnapshotEntry(owner)) {
        namespace.write(
            owner, declared, keyOf(record), live.get(keyOf(record)), record.before(table));
      }
    }
  }

  private void move(ResolvedInode node, ResolvedInode parent, String name) throws IOException {
    if (namespace.snapshotRootsWithin(node) > 0) {
      // The move changes the count of snapshot roots in every ancestor, so the job of another
      // partition must not move an ancestor meanwhile.
      namespace.lock().upgrade(requireNonNull(reader.findById(rollback.getRoot())));
    }
    namespace.move(node, parent, name);
  }

  /** The inode with this id; null if it does not exist or is not in scope. */
  private @Nullable ResolvedInode findInScope(long inode) throws StoreException {
    ResolvedInode node = reader.findById(inode);
    return node != null
            && (node.isWithin(rollback.getRoot()) || node.isWithin(rollback.getParking()))
        ? node
        : null;
  }

  private ResolvedInode parkingDirectory() throws StoreException {
    return requireNonNull(reader.findById(rollback.getParking()));
  }

  /**
   * The undo records, among the changes, that hold a table's wanted rows as the snapshot has them.
   */
  private List<UndoRecord> recordsToUndo(
      Table<?> table, List<RowChange> changes, Predicate<Key> wanted) throws StoreException {
    return new UndoLog(step.tx(), rollback.getRoot())
        .recordsVisibleIn(
            rollback.getSnapshot(),
            changes.stream()
                .filter(change -> change.row().table() == table && wanted.test(change.row().key()))
                .toList());
  }

  private static List<Key> keysIn(Table<?> table, List<RowChange> changes) {
    return changes.stream()
        .map(RowChange::row)
        .filter(row -> row.table() == table)
        .map(RowId::key)
        .toList();
  }

  private static List<Long> ownersOf(List<UndoRecord> records) {
    return Lists.transform(records, record -> record.change().owner());
  }

  private static Key keyOf(UndoRecord record) {
    return record.change().row().key();
  }
}
