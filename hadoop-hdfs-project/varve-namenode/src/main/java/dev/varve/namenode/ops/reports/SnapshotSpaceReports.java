package dev.varve.namenode.ops.reports;

import com.google.common.base.Strings;
import com.google.common.collect.ImmutableSortedSet;
import dev.varve.client.Schedule;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.ScheduleRecord;
import dev.varve.client.protocol.SnapshotInfoRecord;
import dev.varve.client.protocol.UnconfirmedFilesRecord;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.ops.cursors.SnapshotListCursor;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.snapshot.ReclaimableSpace;
import dev.varve.namenode.snapshot.SnapshotManager;
import dev.varve.namenode.snapshot.SnapshotRootResolver;
import dev.varve.namenode.snapshot.SnapshotScheduler;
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
public final class SnapshotSpaceReports {
  /** How many snapshot roots and snapshots one page examines. */
  private static final int PAGE_SIZE = 500;

  private final CallRunner callRunner;
  private final ReclaimableSpace reclaimableSpace;

  public SnapshotSpaceReports(CallRunner callRunner, ReclaimableSpace reclaimableSpace) {
    this.callRunner = callRunner;
    this.reclaimableSpace = reclaimableSpace;
  }

  /**
   * Lists snapshots root by root, and newest first within a root. Without a path, it covers all
   * snapshot roots that the caller owns, or all of them for a superuser.
   */
  public Page<SnapshotInfo> list(@Nullable String path, byte[] cursorBytes) throws IOException {
    SnapshotListCursor cursor = Cursors.parse(SnapshotListCursor.parser(), cursorBytes);
    Cursors.checkUndoLogPosition(
        cursor.getTally().getPosition().getStripe(), cursor.getTally().getPosition().getAfter());
    return callRunner.read(
        Call.of("listSnapshots", Strings.nullToEmpty(path)),
        reader -> {
          PageBuilder page = new PageBuilder(reader, cursor);
          if (path == null) {
            SnapshotRoots.visit(reader, cursor.getRoot() - 1, page::addIfOwnedByCaller);
          } else {
            ResolvedInode root = SnapshotRootResolver.find(reader, path);
            reader.permissions().check(root, RequiredAccess.onInode(FsAction.READ));
            SnapshotManager.requireSnapshottable(root);
            page.add(root);
          }
          return new Page<>(page.items, page.next.toByteArray());
        });
  }

  public Optional<UnconfirmedFiles> unconfirmedFiles(String path, String name) throws IOException {
    return callRunner.readUnaudited(
        Call.of("listSnapshots", path),
        reader -> {
          ResolvedInode root = SnapshotRootResolver.find(reader, path);
          if (!reader.caller().owns(root.inode())) {
            reader.permissions().check(root, RequiredAccess.onInode(FsAction.READ));
          }
          return unconfirmedFilesOf(reader.caller(), SnapshotManager.getByName(reader, root, name));
        });
  }

  /** Omits the paths for ordinary users, who may not be allowed to list the files' directories. */
  private static Optional<UnconfirmedFiles> unconfirmedFilesOf(Caller caller, Snapshot snapshot) {
    List<String> paths =
        caller.isPermissionChecked() ? List.of() : snapshot.getUnconfirmedFilesList();
    return snapshot.getUnconfirmedCount() == 0
        ? Optional.empty()
        : Optional.of(new UnconfirmedFilesRecord(snapshot.getUnconfirmedCount(), paths));
  }

  /**
   * The bytes that deleting the snapshots would free, counted in as many transactions as it takes.
   */
  public long reclaimable(String path, List<String> names) throws IOException {
    SnapshotRootResolver.checkSnapshotCount(names);
    Call call =
        Call.of(
            "computeReclaimable", SnapshotRootResolver.snapshotPath(path, String.join(",", names)));
    NavigableSet<Long> ids =
        callRunner.read(
            call,
            reader -> snapshotIdsAsOwner(reader, SnapshotRootResolver.find(reader, path), names));
    SpaceTally tally = SpaceTally.getDefaultInstance();
    while (!tally.getComplete()) {
      SpaceTally soFar = tally;
      tally =
          callRunner.readUnaudited(
              call,
              reader -> {
                ResolvedInode root = SnapshotRootResolver.find(reader, path);
                SpaceTally counted =
                    reclaimableSpace.startScan(reader).count(root.id(), ids, soFar);
                if (!snapshotIdsAsOwner(reader, root, names).equals(ids)) {
                  throw new SnapshotException(
                      "The snapshots of " + path + " were replaced while they were being measured");
                }
                return counted;
              });
    }
    return tally.getBytes();
  }

  private static NavigableSet<Long> snapshotIdsAsOwner(
      NamespaceReader reader, ResolvedInode root, List<String> names) throws IOException {
    reader.permissions().check(root, RequiredAccess.OWNER);
    NavigableSet<Long> ids = new TreeSet<>();
    for (String name : names) {
      ids.add(SnapshotManager.getByName(reader, root, name).getId());
    }
    return ids;
  }

  /** Fills one page of a list of snapshots. Its methods return whether there is room for more. */
  private final class PageBuilder {
    private final NamespaceReader reader;
    private final SnapshotListCursor start;
    private final ReclaimableSpace.BoundedScan scan;
    private final List<SnapshotInfo> items = new ArrayList<>();
    private SnapshotListCursor next = SnapshotListCursor.getDefaultInstance();
    private int remaining = PAGE_SIZE;

    PageBuilder(NamespaceReader reader, SnapshotListCursor start) {
      this.reader = reader;
      this.start = start;
      this.scan = reclaimableSpace.startScan(reader);
    }

    boolean addIfOwnedByCaller(ResolvedInode root) throws IOException {
      if (--remaining <= 0) {
        return stopAt(SnapshotListCursor.newBuilder().setRoot(root.id()));
      }
      Caller caller = reader.caller();
      boolean isShown =
          root.liveState().getSnapshotCount() > 0
              && (!caller.isPermissionChecked() || caller.owns(root.inode()));
      return !isShown || reader.findWithPath(root.id()) == null || add(root);
    }

    boolean add(ResolvedInode root) throws IOException {
      SnapshotListCursor.Builder at =
          root.id() == start.getRoot()
              ? start.toBuilder()
              : SnapshotListCursor.newBuilder().setRoot(root.id());
      Optional<Schedule> schedule =
          Optional.ofNullable(SnapshotScheduler.scheduleOf(reader, root.id()))
              .map(
                  row ->
                      new ScheduleRecord(Duration.ofMillis(row.getPeriodMillis()), row.getKeep()));
      long below = at.getBelow() == 0 ? Long.MAX_VALUE : at.getBelow();
      for (Snapshot snapshot : reader.catalog().listBefore(root.id(), below, remaining)) {
        SpaceTally tally =
            scan.count(root.id(), ImmutableSortedSet.of(snapshot.getId()), at.getTally());
        if (!tally.getComplete()) {
          return stopAt(at.setTally(tally));
        }
        items.add(
            new SnapshotInfoRecord(
                new Path(null, null, root.path()),
                snapshot.getName(),
                snapshot.getId(),
                Instant.ofEpochMilli(snapshot.getCreatedAt()),
                snapshot.getHoldsList(),
                tally.getBytes(),
                snapshot.getScheduled(),
                schedule,
                unconfirmedFilesOf(reader.caller(), snapshot)));
        at.setBelow(snapshot.getId()).clearTally();
        remaining--;
      }
      return remaining > 0 || stopAt(at);
    }

    private boolean stopAt(SnapshotListCursor.Builder cursor) {
      next = cursor.build();
      return false;
    }
  }
}
