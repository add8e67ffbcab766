package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.View;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Tombstone;
import dev.varve.namenode.snapshot.rows.RollbackState;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Undoes a batch of log records. It touches only what is <em>inside</em>: beneath the root, or
 * parked by this rollback. That set is closed once the deleted inodes are back, and whatever else
 * the snapshot has returns as a copy.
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

  /** Parks the inodes that have a name which the snapshot gives to another, or to none. */
  void clear(List<LogRecord> entries) throws IOException {
    List<@Nullable Inode> live =
        tree.live().readAll(Tables.ENTRIES, entries.stream().map(Undoing::keyOf).toList());
    for (int i = 0; i < entries.size(); i++) {
      LogRecord record = entries.get(i);
      Inode now = live.get(i);
      Inode then = record.before(Tables.ENTRIES);
      Node directory =
          now == null || (then != null && then.getId() == now.getId())
              ? null
              : inside(record.change().owner());
      if (now != null && directory != null) {
        move(
            namespace.node(directory, new Row<>(keyOf(record), now)),
            parking(),
            Long.toString(now.getId()));
      }
    }
  }

  /** Brings deleted inodes back: to their places, or to be parked until their parents are back. */
  void resurrect(List<LogRecord> places) throws IOException {
    Transaction tx = step.tx();
    // A rollback of another root may want the same inodes.
    tx.lockOrRestart(
        places.stream()
            .map(record -> Lock.on(Tables.TOMBSTONES, keyOf(record), LockMode.EXCLUSIVE))
            .toList());
    for (LogRecord record : places) {
      Tombstone tombstone = tx.locked(Tables.TOMBSTONES, keyOf(record));
      if (tombstone != null) {
        Key entry = Tables.entry(requireNonNull(record.before(Tables.PLACES)));
        Inode inode = requireNonNull(snapshot.read(Tables.ENTRIES, entry));
        Node parent = inside(entry.partition());
        if (parent == null) {
          namespace.resurrect(parking(), Long.toString(inode.getId()), inode, tombstone);
        } else {
          namespace.resurrect(parent, Tables.nameOf(entry), inode, tombstone);
        }
      }
    }
  }

  void restore(List<LogRecord> records) throws IOException {
    Copier copier = Copier.exact(step, snapshot);
    for (LogRecord record : records) {
      Table<?> table = record.change().row().table();
      Node owner =
          table == Tables.ENTRIES && !record.undo().hasBefore()
              ? null
              : inside(record.change().owner());
      if (owner == null) {
        continue;
      }
      if (table == Tables.ENTRIES) {
        restoreEntry(
            owner,
            Tables.nameOf(keyOf(record)),
            requireNonNull(record.before(Tables.ENTRIES)),
            copier);
      } else if (table == Tables.DIRECTORIES) {
        namespace.setModificationTime(
            owner, requireNonNull(record.before(Tables.DIRECTORIES)).getModificationTime());
      } else if (endsWithItsOldEntry(owner)) {
        restoreRow(owner, table, record);
      }
    }
  }

  private void restoreEntry(Node directory, String name, Inode then, Copier copier)
      throws IOException {
    Key key = Tables.entry(directory.id(), name);
    Node node = inside(then.getId());
    if (node == null) {
      copier.plant(then, directory, name);
      return;
    }
    if (!node.key().equals(key)) {
      move(node, directory, name);
    }
    namespace.restoreAttributes(node, then);
  }

  /**
   * An entry counts its inode's rows, so both go back or neither does. A parked inode keeps the
   * entry that it has if its old parent returns as a copy.
   */
  private boolean endsWithItsOldEntry(Node node) throws StoreException {
    if (node.isWithin(rollback.getRoot())) {
      return true;
    }
    Key entry = Tables.entry(requireNonNull(snapshot.read(Tables.PLACES, Key.of(node.id()))));
    return inside(entry.partition()) != null
        || node.inode().toBuilder()
            .clearLive()
            .build()
            .equals(snapshot.read(Tables.ENTRIES, entry));
  }

  private <V extends MessageLite> void restoreRow(Node owner, Table<V> table, LogRecord record)
      throws StoreException {
    namespace.write(
        owner, table, keyOf(record), tree.live().read(table, keyOf(record)), record.before(table));
  }

  private void move(Node node, Node parent, String name) throws IOException {
    if (namespace.snapshotRootsWithin(node) > 0) {
      // That changes counts all the way up, so no other stripe may move an ancestor meanwhile.
      namespace.lock().upgrade(requireNonNull(tree.find(rollback.getRoot())));
    }
    namespace.move(node, parent, name);
  }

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

  private static Key keyOf(LogRecord record) {
    return record.change().row().key();
  }
}
