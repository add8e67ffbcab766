package dev.varve.namenode.ops;

import com.google.common.base.Strings;
import com.google.common.collect.ImmutableSortedSet;
import dev.varve.client.Schedule;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.ScheduleRecord;
import dev.varve.client.protocol.SnapshotRecord;
import dev.varve.client.protocol.UnconfirmedFilesRecord;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.ops.cursors.SnapshotListCursor;
import dev.varve.namenode.snapshot.Schedules;
import dev.varve.namenode.snapshot.Snapshots;
import dev.varve.namenode.snapshot.Space;
import dev.varve.namenode.snapshot.rows.SpaceTally;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.NavigableSet;
import java.util.Optional;
import java.util.TreeSet;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.jspecify.annotations.Nullable;

/** The calls that list snapshots, and report how much space deleting them would free. */
final class SpaceReports {
  /** How many snapshot roots and snapshots one page examines. */
  private static final int PAGE = 500;

  private final Operations operations;
  private final Space space;

  SpaceReports(Operations operations, Space space) {
    this.operations = operations;
    this.space = space;
  }

  /**
   * Lists snapshots root by root, and newest first within a root. Without a path, it covers all
   * snapshot roots that the caller owns, or all of them for a superuser.
   */
  Page<SnapshotInfo> list(@Nullable String path, byte[] position) throws IOException {
    SnapshotListCursor cursor = Cursors.parse(SnapshotListCursor.parser(), position);
    Cursors.checkPlaceInLog(
        cursor.getTally().getPosition().getStripe(), cursor.getTally().getPosition().getAfter());
    return operations.read(
        Call.of("listSnapshots", Strings.nullToEmpty(path)),
        tree -> {
          Listing listing = new Listing(tree, cursor);
          if (path == null) {
            SnapshotRoots.visit(tree, cursor.getRoot() - 1, listing::addIfOwn);
          } else {
            Node root = Roots.find(tree, path);
            tree.permissions().check(root, RequiredAccess.onInode(FsAction.READ));
            Snapshots.requireSnapshottable(root);
            listing.add(root);
          }
          return new Page<>(listing.items, listing.next.toByteArray());
        });
  }

  Optional<UnconfirmedFiles> unconfirmedFiles(String path, String name) throws IOException {
    return operations.prepare(
        Call.of("listSnapshots", path),
        tree -> {
          Node root = Roots.find(tree, path);
          if (!tree.caller().owns(root.inode())) {
            tree.permissions().check(root, RequiredAccess.onInode(FsAction.READ));
          }
          return unconfirmedOf(tree.caller(), Snapshots.named(tree, root, name));
        });
  }

  /** Leaves the paths out for ordinary users, who may not be allowed to list their directories. */
  private static Optional<UnconfirmedFiles> unconfirmedOf(Caller caller, Snapshot snapshot) {
    List<String> paths = caller.isChecked() ? List.of() : snapshot.getUnconfirmedFilesList();
    return snapshot.getUnconfirmedCount() == 0
        ? Optional.empty()
        : Optional.of(new UnconfirmedFilesRecord(snapshot.getUnconfirmedCount(), paths));
  }

  /**
   * The bytes that deleting the snapshots would free, counted in as many transactions as it takes.
   */
  long reclaimable(String path, List<String> names) throws IOException {
    Roots.checkSnapshotCount(names);
    Call call = Call.of("computeReclaimable", Roots.pathOf(path, String.join(",", names)));
    NavigableSet<Long> ids =
        operations.read(call, tree -> idsOf(tree, Roots.find(tree, path), names));
    SpaceTally tally = SpaceTally.getDefaultInstance();
    while (!tally.getComplete()) {
      SpaceTally sofar = tally;
      tally =
          operations.prepare(
              call,
              tree -> {
                Node root = Roots.find(tree, path);
                SpaceTally counted = space.turn(tree).count(root.id(), ids, sofar);
                if (!idsOf(tree, root, names).equals(ids)) {
                  throw new SnapshotException(
                      "The snapshots of " + path + " were replaced while they were being measured");
                }
                return counted;
              });
    }
    return tally.getBytes();
  }

  private static NavigableSet<Long> idsOf(Tree tree, Node root, List<String> names)
      throws IOException {
    tree.permissions().check(root, RequiredAccess.OWNER);
    NavigableSet<Long> ids = new TreeSet<>();
    for (String name : names) {
      ids.add(Snapshots.named(tree, root, name).getId());
    }
    return ids;
  }

  /** Fills one page of a list of snapshots. Its methods return whether there is room for more. */
  private final class Listing {
    private final Tree tree;
    private final SnapshotListCursor start;
    private final Space.Turn turn;
    private final List<SnapshotInfo> items = new ArrayList<>();
    private SnapshotListCursor next = SnapshotListCursor.getDefaultInstance();
    private int room = PAGE;

    Listing(Tree tree, SnapshotListCursor start) {
      this.tree = tree;
      this.start = start;
      this.turn = space.turn(tree);
    }

    boolean addIfOwn(Node root) throws IOException {
      if (--room <= 0) {
        return stopAt(SnapshotListCursor.newBuilder().setRoot(root.id()));
      }
      Caller caller = tree.caller();
      boolean isShown =
          root.live().getSnapshotCount() > 0 && (!caller.isChecked() || caller.owns(root.inode()));
      return !isShown || tree.findInTree(root.id()) == null || add(root);
    }

    boolean add(Node root) throws IOException {
      SnapshotListCursor.Builder at =
          root.id() == start.getRoot()
              ? start.toBuilder()
              : SnapshotListCursor.newBuilder().setRoot(root.id());
      Optional<Schedule> schedule =
          Optional.ofNullable(Schedules.of(tree, root.id()))
              .map(
                  row ->
                      new ScheduleRecord(Duration.ofMillis(row.getPeriodMillis()), row.getKeep()));
      long below = at.getBelow() == 0 ? Long.MAX_VALUE : at.getBelow();
      for (Snapshot snapshot : tree.catalog().before(root.id(), below, room)) {
        SpaceTally tally =
            turn.count(root.id(), ImmutableSortedSet.of(snapshot.getId()), at.getTally());
        if (!tally.getComplete()) {
          return stopAt(at.setTally(tally));
        }
        items.add(
            new SnapshotRecord(
                new Path(null, null, root.path()),
                snapshot.getName(),
                snapshot.getId(),
                Instant.ofEpochMilli(snapshot.getCreatedAt()),
                snapshot.getHoldsList(),
                tally.getBytes(),
                snapshot.getScheduled(),
                schedule,
                unconfirmedOf(tree.caller(), snapshot)));
        at.setBelow(snapshot.getId()).clearTally();
        room--;
      }
      return room > 0 || stopAt(at);
    }

    private boolean stopAt(SnapshotListCursor.Builder cursor) {
      next = cursor.build();
      return false;
    }
  }
}
