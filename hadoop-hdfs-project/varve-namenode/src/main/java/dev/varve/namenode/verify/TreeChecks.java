package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Directory;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.snapshot.Copier;
import java.io.IOException;
import java.util.HashSet;
import java.util.Set;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** Every inode can be reached from the root and by its id, and directories count right. */
final class TreeChecks {
  private static final int MOST_REMEMBERED = 10_000;

  private final Inspection inspection;
  private final Set<Long> reachable = new HashSet<>();

  TreeChecks(Inspection inspection) {
    this.inspection = inspection;
  }

  void run() throws IOException {
    inspection.require(inspection.inode(Tables.ROOT_ID) != null, "The root directory is missing");
    inspection.sweep(Tables.ENTRIES, this::checkEntry);
    inspection.sweep(
        Tables.PLACES,
        row -> {
          long id = row.key().partition();
          inspection.require(
              inspection.inode(id) != null, "The place of inode %d does not lead to its entry", id);
        });
    inspection.sweep(
        Tables.DIRECTORIES,
        row -> {
          long id = row.key().partition();
          inspection.require(
              isDirectory(inspection.inode(id)), "Inode %d has a directory's row, but is none", id);
        });
    inspection.sweep(
        Freezes.TABLE,
        row ->
            inspection.report(
                "Inode %d is listed as frozen by job %d, which has ended",
                row.key().columns().nextLong(), row.value().getValue()));
    inspection.sweep(
        Copier.TASKS,
        row ->
            inspection.report(
                "Job %d has left the copy %d unfinished",
                row.key().partition(), row.value().getTarget()));
  }

  private void checkEntry(Row<Inode> entry) throws IOException {
    Inode inode = entry.value();
    long id = inode.getId();
    String name = Tables.nameOf(entry.key());
    Place place = inspection.read(Tables.PLACES, Key.of(id));
    inspection.require(
        place != null && Tables.entry(place).equals(entry.key()),
        "The entry '%s' of inode %d is not where its place says",
        name,
        id);
    inspection.require(
        entry.key().equals(Tables.ROOT_ENTRY) || isReachable(entry.key().partition()),
        "Inode %d ('%s') cannot be reached from the root",
        id,
        name);
    LiveState live = inode.getLive();
    inspection.require(
        live.getFrozenBy() == 0 && live.getRestoring() == 0,
        "Inode %d ('%s') is frozen by job %d, which has ended",
        id,
        name,
        live.getFrozenBy());
    if (isDirectory(inode)) {
      checkDirectory(id);
    }
  }

  private void checkDirectory(long id) throws IOException {
    Directory directory = inspection.read(Tables.DIRECTORIES, Key.of(id));
    if (directory == null) {
      inspection.report("Directory %d has lost its row", id);
      return;
    }
    AtomicLong children = new AtomicLong();
    AtomicLong roots = new AtomicLong();
    inspection.scan(
        Tables.ENTRIES,
        id,
        child -> {
          children.incrementAndGet();
          roots.addAndGet(snapshotRootsWithin(child.value()));
        });
    inspection.require(
        children.get() == directory.getChildCount(),
        "Directory %d counts %d children, but has %d",
        id,
        directory.getChildCount(),
        children.get());
    inspection.require(
        roots.get() == directory.getSnapshotRoots(),
        "Directory %d counts %d snapshot roots, but its children have %d",
        id,
        directory.getSnapshotRoots(),
        roots.get());
  }

  private long snapshotRootsWithin(Inode inode) throws IOException {
    Directory row =
        isDirectory(inode) ? inspection.read(Tables.DIRECTORIES, Key.of(inode.getId())) : null;
    return (inode.getLive().getSnapshotCount() > 0 ? 1 : 0)
        + (row == null ? 0 : row.getSnapshotRoots());
  }

  private boolean isReachable(long directory) throws IOException {
    Set<Long> climbed = new HashSet<>();
    long next = directory;
    while (next != Tables.ROOT_ID && !reachable.contains(next)) {
      Row<Inode> entry = inspection.entryOf(next);
      if (entry == null || !isDirectory(entry.value()) || !climbed.add(next)) {
        return false;
      }
      next = entry.key().partition();
    }
    if (reachable.size() > MOST_REMEMBERED) {
      reachable.clear();
    }
    reachable.addAll(climbed);
    return true;
  }

  private static boolean isDirectory(@Nullable Inode inode) {
    return inode != null && inode.getType() == InodeType.DIRECTORY;
  }
}
