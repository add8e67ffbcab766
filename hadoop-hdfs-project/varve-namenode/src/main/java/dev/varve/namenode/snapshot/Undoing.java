package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.PerInodeTable;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.View;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Tombstone;
import dev.varve.namenode.snapshot.rows.RollbackState;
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
final class Undoing {
  private final Step step;
  private final Namespace namespace;
  private final Tree tree;
  private final RollbackState rollback;
  private final View snapshot;

  Undoing(Step step, RollbackState rollback) {
    this.step = step;
    this.namespace = step.namespace();
    this.tree = step.tree();
    this.rollback = rollback;
    this.snapshot = tree.viewOf(rollback.getRoot(), rollback.getSnapshot());
  }

  /**
   * Moves an inode into the parking directory if the snapshot has another inode, or none, under the
   * inode's name.
   */
  void clear(List<RowChange> changes) throws IOException {
    Map<Key, Inode> occupants =
        tree.live().present(Tables.ENTRIES, keysIn(Tables.ENTRIES, changes));
    List<LogRecord> entries = toUndo(Tables.ENTRIES, changes, occupants::containsKey);
    tree.prefetchInodes(ownersOf(entries));
    for (LogRecord record : entries) {
      Inode now = requireNonNull(occupants.get(keyOf(record)));
      Inode then = record.before(Tables.ENTRIES);
      Node directory =
          then != null && then.getId() == now.getId() ? null : inside(record.change().owner());
      if (directory != null) {
        move(
            namespace.node(directory, new Row<>(keyOf(record), now)),
            parking(),
            Long.toString(now.getId()));
      }
    }
  }

  /**
   * Recreates deleted inodes at their old locations. An inode whose old parent is not in scope, or
   * is not back yet, goes into the parking directory.
   */
  void resurrect(List<RowChange> changes) throws IOException {
    Map<Key, Tombstone> tombstones = lockTombstones(keysIn(Tables.PLACES, changes));
    List<LogRecord> places = toUndo(Tables.PLACES, changes, tombstones::containsKey);
    List<Key> entries = new ArrayList<>();
    for (LogRecord record : places) {
      entries.add(Tables.entry(requireNonNull(record.before(Tables.PLACES))));
    }
    List<@Nullable Inode> inodes = snapshot.readAll(Tables.ENTRIES, entries);
    tree.prefetchInodes(Lists.transform(entries, Key::partition));
    for (int i = 0; i < places.size(); i++) {
      Tombstone tombstone = requireNonNull(tombstones.get(keyOf(places.get(i))));
      Inode inode = requireNonNull(inodes.get(i));
      Node parent = inside(entries.get(i).partition());
      if (parent == null) {
        namespace.resurrect(parking(), Long.toString(inode.getId()), inode, tombstone);
      } else {
        namespace.resurrect(parent, Tables.nameOf(entries.get(i)), inode, tombstone);
      }
    }
  }

  /**
   * Restores names, attributes, the rows of every {@link PerInodeTable}, and the modification times
   * of directories.
   */
  void restore(List<RowChange> changes) throws IOException {
    tree.prefetchInodes(
        changes.stream()
            .filter(change -> change.row().table() != Tables.PLACES)
            .map(RowChange::owner)
            .toList());
    restoreEntries(toUndo(Tables.ENTRIES, changes, key -> true));
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      restoreRows(table, changes);
    }
    for (LogRecord record : toUndo(Tables.DIRECTORIES, changes, key -> true)) {
      Node directory = inside(record.change().owner());
      if (directory != null) {
        namespace.setModificationTime(
            directory, requireNonNull(record.before(Tables.DIRECTORIES)).getModificationTime());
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
        Lists.transform(inodes, key -> Lock.on(Tables.TOMBSTONES, key, LockMode.EXCLUSIVE)));
    Map<Key, Tombstone> found = new HashMap<>();
    for (Key inode : inodes) {
      Tombstone tombstone = tx.locked(Tables.TOMBSTONES, inode);
      if (tombstone != null) {
        found.put(inode, tombstone);
      }
    }
    return found;
  }

  private void restoreEntries(List<LogRecord> records) throws IOException {
    List<Row<Inode>> entries = new ArrayList<>();
    for (LogRecord record : records) {
      Inode then = record.before(Tables.ENTRIES);
      if (then != null && inside(record.change().owner()) != null) {
        entries.add(new Row<>(keyOf(record), then));
      }
    }
    tree.prefetchInodes(Lists.transform(entries, entry -> entry.value().getId()));
    List<Row<Inode>> movedOut = new ArrayList<>();
    for (Row<Inode> entry : entries) {
      Node node = inside(entry.value().getId());
      if (node == null) {
        movedOut.add(entry);
        continue;
      }
      if (!node.key().equals(entry.key())) {
        move(node, directoryOf(entry), Tables.nameOf(entry.key()));
      }
      namespace.restoreAttributes(node, entry.value());
    }
    Copier copier = Copier.exact(step, snapshot);
    copier.expect(movedOut);
    for (Row<Inode> entry : movedOut) {
      copier.plant(entry.value(), directoryOf(entry), Tables.nameOf(entry.key()));
    }
  }

  private Node directoryOf(Row<Inode> entry) throws StoreException {
    return requireNonNull(tree.find(entry.key().partition()));
  }

  /**
   * Whether the rollback leaves an inode with the directory entry that the snapshot has. The entry
   * counts the inode's rows, so the rows are restored only if this holds. If the old parent of a
   * parked inode returns as a copy, the parked inode keeps its current entry.
   */
  private boolean endsWithItsOldEntry(Node node) throws StoreException {
    if (node.isWithin(rollback.getRoot())) {
      return true;
    }
    Key entry = Tables.entry(requireNonNull(snapshot.read(Tables.PLACES, Key.of(node.id()))));
    return inside(entry.partition()) != null
        || Tables.visible(node.inode()).equals(snapshot.read(Tables.ENTRIES, entry));
  }

  private <V extends MessageLite> void restoreRows(
      PerInodeTable<V> declared, List<RowChange> changes) throws StoreException {
    Table<V> table = declared.table();
    List<LogRecord> records = toUndo(table, changes, key -> true);
    Map<Key, V> live = tree.live().present(table, records.stream().map(Undoing::keyOf).toList());
    for (LogRecord record : records) {
      Node owner = inside(record.change().owner());
      if (owner != null && endsWithItsOldEntry(owner)) {
        namespace.write(
            owner, declared, keyOf(record), live.get(keyOf(record)), record.before(table));
      }
    }
  }

  private void move(Node node, Node parent, String name) throws IOException {
    if (namespace.snapshotRootsWithin(node) > 0) {
      // The move changes the count of snapshot roots in every ancestor, so the job of another
      // partition must not move an ancestor meanwhile.
      namespace.lock().upgrade(requireNonNull(tree.find(rollback.getRoot())));
    }
    namespace.move(node, parent, name);
  }

  /** The inode with this id; null if it does not exist or is not in scope. */
  private @Nullable Node inside(long inode) throws StoreException {
    Node node = tree.find(inode);
    return node != null
            && (node.isWithin(rollback.getRoot()) || node.isWithin(rollback.getParking()))
        ? node
        : null;
  }

  private Node parking() throws StoreException {
    return requireNonNull(tree.find(rollback.getParking()));
  }

  /**
   * The undo records, among the changes, that hold a table's wanted rows as the snapshot has them.
   */
  private List<LogRecord> toUndo(Table<?> table, List<RowChange> changes, Predicate<Key> wanted)
      throws StoreException {
    return new UndoLog(step.tx(), rollback.getRoot())
        .seenBy(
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

  private static List<Long> ownersOf(List<LogRecord> records) {
    return Lists.transform(records, record -> record.change().owner());
  }

  private static Key keyOf(LogRecord record) {
    return record.change().row().key();
  }
}
