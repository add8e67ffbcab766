package dev.varve.namenode.diff;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;
import org.jspecify.annotations.Nullable;

/**
 * Computes as much of a snapshot diff as fits into one transaction. Each entry of the report
 * follows from exactly one undo record, so a position in the undo log is all that the next
 * transaction needs in order to continue.
 *
 * <p>An inode is <em>tracked</em> if both states have the inode, and also every ancestor that it
 * had within the compared subtree in the earlier state. Only a tracked inode is reported as
 * modified or renamed. Any other subtree is reported as created or deleted, with one entry for its
 * top.
 */
public final class SnapshotDiffer {
  /** Stands for the current state where a snapshot id is expected. */
  public static final long CURRENT_STATE_ID = Long.MAX_VALUE;

  /** A partition of the undo log's index, and the last change that was read from that partition. */
  public record Position(int partition, @Nullable RowChange after) {
    public boolean isAtEnd() {
      return partition >= UndoLog.PARTITIONS;
    }
  }

  private final StateComparer states;
  private final DiffPermissionChecker permissions;
  private final boolean compareTimes;
  private final Map<Long, Boolean> tracked = new HashMap<>();
  private final Map<Long, Optional<RowId>> reportingRows = new HashMap<>();
  private final List<Difference> entries = new ArrayList<>();

  /**
   * Prepares to compare two states of a subtree.
   *
   * @param root the snapshot root
   * @param scope the top of the subtree: the snapshot root, or an inode beneath it
   * @param later null for the current state
   * @param compareTimes whether a new modification time alone makes an inode modified
   */
  public SnapshotDiffer(
      NamespaceReader reader,
      ResolvedInode root,
      ResolvedInode scope,
      Snapshot earlier,
      @Nullable Snapshot later,
      boolean compareTimes)
      throws IOException {
    this.permissions = new DiffPermissionChecker(reader, HdfsPath.parse(scope.path()));
    this.compareTimes = compareTimes;
    this.states =
        new StateComparer(
            new UndoLog(reader.tx(), root.id()),
            earlier.getId(),
            later == null ? CURRENT_STATE_ID : later.getId(),
            stateAt(reader, root, scope, earlier),
            later == null
                ? new SubtreeState(reader.live(), scope.inode())
                : stateAt(reader, root, scope, later));
    permissions.checkReadable(states.earlier().top());
    permissions.checkReadable(states.later().top());
    tracked.put(scope.id(), true);
  }

  /** The entries found so far, in no particular order. */
  public List<Difference> entries() {
    return Collections.unmodifiableList(entries);
  }

  /**
   * Reports the top of the subtree if it is modified, as {@link #advance} never does. Returns the
   * position of the first change to read.
   */
  public Position begin() throws IOException {
    addIfModified(states.earlier().top());
    return new Position(0, null);
  }

  /** Reads up to {@code limit} changes, each of which adds at most four entries to the report. */
  public Position advance(Position from, int limit) throws IOException {
    List<RowChange> changes =
        states.log().changes(from.partition, states.from(), states.until(), from.after, limit);
    List<UndoRecord> records =
        states
            .log()
            .recordsVisibleIn(
                states.from(),
                changes.stream()
                    .filter(change -> change.row().table() != NamespaceTables.LOCATIONS)
                    .toList());
    prefetch(records.stream().map(record -> record.change().owner()).toList());
    List<UndoRecord> entryRecords = new ArrayList<>();
    for (UndoRecord record : records) {
      RowChange change = record.change();
      if (!isTracked(change.owner())) {
        continue;
      }
      if (change.row().table() == NamespaceTables.ENTRIES) {
        entryRecords.add(record);
      } else {
        reportIfModified(change.owner(), change.row());
      }
    }
    compareEntries(entryRecords);
    return changes.size() < limit
        ? new Position(from.partition + 1, null)
        : new Position(from.partition, changes.get(changes.size() - 1));
  }

  private void compareEntries(List<UndoRecord> records) throws IOException {
    List<Key> keys = records.stream().map(record -> record.change().row().key()).toList();
    List<@Nullable Inode> after = states.later().view().readAll(NamespaceTables.ENTRIES, keys);
    List<@Nullable Inode> before = new ArrayList<>();
    for (UndoRecord record : records) {
      before.add(record.before(NamespaceTables.ENTRIES));
    }
    prefetch(idsOf(before, after));
    for (int i = 0; i < keys.size(); i++) {
      compareEntry(keys.get(i), before.get(i), after.get(i));
    }
  }

  private void compareEntry(Key entry, @Nullable Inode before, @Nullable Inode after)
      throws IOException {
    RowId row = NamespaceTables.ENTRIES.rowId(entry);
    if (before != null && isTracked(before.getId())) {
      reportIfModified(before.getId(), row);
    }
    if (StateComparer.idOf(before) == StateComparer.idOf(after)) {
      return;
    }
    reportIfModified(entry.partition(), row);
    if (after != null && !isTracked(after.getId())) {
      add(DiffType.CREATE, entry, after, null);
    }
    if (before != null) {
      DiffNode target = states.later().find(before.getId());
      add(target == null ? DiffType.DELETE : DiffType.RENAME, entry, before, target);
    }
  }

  private void add(DiffType type, Key entry, Inode inode, @Nullable DiffNode target)
      throws IOException {
    DiffNode directory = requireNonNull(states.earlier().find(entry.partition()));
    permissions.checkListable(directory);
    permissions.checkListable(states.later().find(directory.id()));
    permissions.checkListable(target == null ? null : target.parent());
    DiffNode node = new DiffNode(directory, NamespaceTables.nameOf(entry), inode);
    entries.add(
        new Difference(
            type,
            directory.id(),
            node.id(),
            node.isDirectory(),
            node.path(),
            target == null ? null : target.path()));
  }

  /**
   * Many changed rows may show that an inode is modified. To report the inode once, only one of
   * them, its reporting row, leads to an entry.
   */
  private void reportIfModified(long inode, RowId row) throws IOException {
    DiffNode node = requireNonNull(states.earlier().find(inode));
    Key entry = node.entryKey();
    if (entry == null) {
      return;
    }
    boolean isOwnEntry = row.equals(NamespaceTables.ENTRIES.rowId(entry));
    if (isOwnEntry || reportingRowOf(node, entry).equals(Optional.of(row))) {
      addIfModified(node);
    }
  }

  /**
   * Chooses an inode's reporting row: its directory entry if that was written between the two
   * states, else its row in the directories table if that was, else the first of its rows that
   * differs.
   */
  private Optional<RowId> reportingRowOf(DiffNode node, Key entry) throws StoreException {
    Optional<RowId> reportingRow = reportingRows.get(node.id());
    if (reportingRow == null) {
      RowId directoryRow = NamespaceTables.DIRECTORIES.rowId(Key.of(node.id()));
      if (states.wasWritten(NamespaceTables.ENTRIES.rowId(entry))) {
        reportingRow = Optional.of(NamespaceTables.ENTRIES.rowId(entry));
      } else if (node.isDirectory() && states.wasWritten(directoryRow)) {
        reportingRow = Optional.of(directoryRow);
      } else {
        reportingRow = states.firstDifferingRow(node);
      }
      reportingRows.put(node.id(), reportingRow);
    }
    return reportingRow;
  }

  private void addIfModified(DiffNode before) throws IOException {
    DiffNode after = requireNonNull(states.later().find(before.id()));
    if (states.attributesDiffer(before, after, compareTimes)
        || states.firstDifferingRow(before).isPresent()) {
      permissions.checkListable(before.parent());
      permissions.checkListable(after.parent());
      entries.add(
          new Difference(
              DiffType.MODIFY,
              before.id(),
              before.id(),
              before.isDirectory(),
              before.path(),
              null));
    }
  }

  private boolean isTracked(long inode) throws StoreException {
    if (!tracked.containsKey(inode)) {
      DiffNode node = states.earlier().find(inode);
      boolean survives = node != null;
      for (DiffNode above : node == null ? List.<DiffNode>of() : node.ancestorsAndSelf()) {
        survives = survives && states.later().find(above.id()) != null;
      }
      tracked.put(inode, survives);
    }
    return tracked.getOrDefault(inode, false);
  }

  private void prefetch(List<Long> inodes) throws StoreException {
    states.earlier().prefetch(inodes);
    states.later().prefetch(inodes);
  }

  private SubtreeState stateAt(
      NamespaceReader reader, ResolvedInode root, ResolvedInode scope, Snapshot snapshot)
      throws IOException {
    RowView view = reader.viewOf(root.id(), snapshot.getId());
    DiffNode top = new SubtreeState(view, snapshot.getRoot()).find(scope.id());
    if (top == null) {
      throw new FileNotFoundException(
          "%s is not in the snapshot %s of %s"
              .formatted(scope.path(), snapshot.getName(), root.path()));
    }
    permissions.checkTraverse(top);
    return new SubtreeState(view, top.inode());
  }

  private static List<Long> idsOf(List<@Nullable Inode> before, List<@Nullable Inode> after) {
    return Stream.concat(before.stream(), after.stream())
        .map(StateComparer::idOf)
        .filter(id -> id != 0)
        .toList();
  }
}
