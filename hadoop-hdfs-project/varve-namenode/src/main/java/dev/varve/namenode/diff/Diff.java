package dev.varve.namenode.diff;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.View;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Snapshot;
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
public final class Diff {
  /** Stands for the current state where a snapshot id is expected. */
  public static final long PRESENT = Long.MAX_VALUE;

  /** A partition of the undo log's index, and the last change that was read from that partition. */
  public record Position(int stripe, @Nullable RowChange after) {
    public boolean isAtEnd() {
      return stripe >= UndoLog.STRIPES;
    }
  }

  private final Interval interval;
  private final Guard guard;
  private final boolean timesCount;
  private final Map<Long, Boolean> followed = new HashMap<>();
  private final Map<Long, Optional<RowId>> heralds = new HashMap<>();
  private final List<Difference> found = new ArrayList<>();

  /**
   * Prepares to compare two states of a subtree.
   *
   * @param root the snapshot root
   * @param scope the top of the subtree: the snapshot root, or an inode beneath it
   * @param later null for the current state
   * @param timesCount whether a new modification time alone makes an inode modified
   */
  public Diff(
      Tree tree,
      Node root,
      Node scope,
      Snapshot earlier,
      @Nullable Snapshot later,
      boolean timesCount)
      throws IOException {
    this.guard = new Guard(tree, HdfsPath.parse(scope.path()));
    this.timesCount = timesCount;
    this.interval =
        new Interval(
            new UndoLog(tree.tx(), root.id()),
            earlier.getId(),
            later == null ? PRESENT : later.getId(),
            stateAt(tree, root, scope, earlier),
            later == null
                ? new State(tree.live(), scope.inode())
                : stateAt(tree, root, scope, later));
    guard.requireReadable(interval.earlier().top());
    guard.requireReadable(interval.later().top());
    followed.put(scope.id(), true);
  }

  /** The entries found so far, in no particular order. */
  public List<Difference> found() {
    return Collections.unmodifiableList(found);
  }

  /**
   * Reports the top of the subtree if it is modified, as {@link #advance} never does. Returns the
   * position of the first change to read.
   */
  public Position begin() throws IOException {
    addIfModified(interval.earlier().top());
    return new Position(0, null);
  }

  /** Reads up to {@code limit} changes, each of which adds at most four entries to the report. */
  public Position advance(Position from, int limit) throws IOException {
    List<RowChange> changes =
        interval.log().changes(from.stripe, interval.from(), interval.until(), from.after, limit);
    List<LogRecord> records =
        interval
            .log()
            .seenBy(
                interval.from(),
                changes.stream().filter(change -> change.row().table() != Tables.PLACES).toList());
    prefetch(records.stream().map(record -> record.change().owner()).toList());
    List<LogRecord> entries = new ArrayList<>();
    for (LogRecord record : records) {
      RowChange change = record.change();
      if (!isFollowed(change.owner())) {
        continue;
      }
      if (change.row().table() == Tables.ENTRIES) {
        entries.add(record);
      } else {
        announce(change.owner(), change.row());
      }
    }
    compareEntries(entries);
    return changes.size() < limit
        ? new Position(from.stripe + 1, null)
        : new Position(from.stripe, changes.get(changes.size() - 1));
  }

  private void compareEntries(List<LogRecord> records) throws IOException {
    List<Key> keys = records.stream().map(record -> record.change().row().key()).toList();
    List<@Nullable Inode> after = interval.later().view().readAll(Tables.ENTRIES, keys);
    List<@Nullable Inode> before = new ArrayList<>();
    for (LogRecord record : records) {
      before.add(record.before(Tables.ENTRIES));
    }
    prefetch(idsOf(before, after));
    for (int i = 0; i < keys.size(); i++) {
      compareEntry(keys.get(i), before.get(i), after.get(i));
    }
  }

  private void compareEntry(Key entry, @Nullable Inode before, @Nullable Inode after)
      throws IOException {
    RowId row = Tables.ENTRIES.row(entry);
    if (before != null && isFollowed(before.getId())) {
      announce(before.getId(), row);
    }
    if (Interval.idOf(before) == Interval.idOf(after)) {
      return;
    }
    announce(entry.partition(), row);
    if (after != null && !isFollowed(after.getId())) {
      add(DiffType.CREATE, entry, after, null);
    }
    if (before != null) {
      Spot target = interval.later().find(before.getId());
      add(target == null ? DiffType.DELETE : DiffType.RENAME, entry, before, target);
    }
  }

  private void add(DiffType type, Key entry, Inode inode, @Nullable Spot target)
      throws IOException {
    Spot directory = requireNonNull(interval.earlier().find(entry.partition()));
    guard.requireListable(directory);
    guard.requireListable(interval.later().find(directory.id()));
    guard.requireListable(target == null ? null : target.parent());
    Spot spot = new Spot(directory, Tables.nameOf(entry), inode);
    found.add(
        new Difference(
            type,
            directory.id(),
            spot.id(),
            spot.isDirectory(),
            spot.path(),
            target == null ? null : target.path()));
  }

  /**
   * Many changed rows may show that an inode is modified. To report the inode once, only one of
   * them, its reporting row, leads to an entry.
   */
  private void announce(long inode, RowId row) throws IOException {
    Spot spot = requireNonNull(interval.earlier().find(inode));
    Key entry = spot.entry();
    if (entry == null) {
      return;
    }
    boolean isOwnEntry = row.equals(Tables.ENTRIES.row(entry));
    if (isOwnEntry || heraldOf(spot, entry).equals(Optional.of(row))) {
      addIfModified(spot);
    }
  }

  /**
   * Chooses an inode's reporting row: its directory entry if that was written between the two
   * states, else its row in the directories table if that was, else the first of its rows that
   * differs.
   */
  private Optional<RowId> heraldOf(Spot spot, Key entry) throws StoreException {
    Optional<RowId> herald = heralds.get(spot.id());
    if (herald == null) {
      RowId directoryRow = Tables.DIRECTORIES.row(Key.of(spot.id()));
      if (interval.wasWritten(Tables.ENTRIES.row(entry))) {
        herald = Optional.of(Tables.ENTRIES.row(entry));
      } else if (spot.isDirectory() && interval.wasWritten(directoryRow)) {
        herald = Optional.of(directoryRow);
      } else {
        herald = interval.firstDifferingRow(spot);
      }
      heralds.put(spot.id(), herald);
    }
    return herald;
  }

  private void addIfModified(Spot before) throws IOException {
    Spot after = requireNonNull(interval.later().find(before.id()));
    if (interval.attributesDiffer(before, after, timesCount)
        || interval.firstDifferingRow(before).isPresent()) {
      guard.requireListable(before.parent());
      guard.requireListable(after.parent());
      found.add(
          new Difference(
              DiffType.MODIFY,
              before.id(),
              before.id(),
              before.isDirectory(),
              before.path(),
              null));
    }
  }

  private boolean isFollowed(long inode) throws StoreException {
    if (!followed.containsKey(inode)) {
      Spot spot = interval.earlier().find(inode);
      boolean survives = spot != null;
      for (Spot above : spot == null ? List.<Spot>of() : spot.lineage()) {
        survives = survives && interval.later().find(above.id()) != null;
      }
      followed.put(inode, survives);
    }
    return followed.getOrDefault(inode, false);
  }

  private void prefetch(List<Long> inodes) throws StoreException {
    interval.earlier().prefetch(inodes);
    interval.later().prefetch(inodes);
  }

  private State stateAt(Tree tree, Node root, Node scope, Snapshot snapshot) throws IOException {
    View view = tree.viewOf(root.id(), snapshot.getId());
    Spot top = new State(view, snapshot.getRoot()).find(scope.id());
    if (top == null) {
      throw new FileNotFoundException(
          "%s is not in the snapshot %s of %s"
              .formatted(scope.path(), snapshot.getName(), root.path()));
    }
    guard.requireReachable(top);
    return new State(view, top.inode());
  }

  private static List<Long> idsOf(List<@Nullable Inode> before, List<@Nullable Inode> after) {
    return Stream.concat(before.stream(), after.stream())
        .map(Interval::idOf)
        .filter(id -> id != 0)
        .toList();
  }
}
