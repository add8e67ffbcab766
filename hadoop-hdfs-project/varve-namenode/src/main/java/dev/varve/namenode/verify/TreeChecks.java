package dev.varve.namenode.verify;

import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Directory;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.snapshot.Copier;
import dev.varve.namenode.snapshot.rows.CopyTask;
import java.io.IOException;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/**
 * Checks that every inode can be found by its id, and can be reached from {@code /} or from the top
 * of a job's detached tree. Also checks the counts in directories, and that every frozen inode and
 * unfinished copy has its job.
 */
final class TreeChecks {
  private final Inspection inspection;
  private final UnfinishedJobs jobs;
  private final Ancestry ancestry;

  TreeChecks(Inspection inspection, UnfinishedJobs jobs) {
    this.inspection = inspection;
    this.jobs = jobs;
    this.ancestry = new Ancestry(inspection, jobs);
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
    inspection.sweep(Freezes.TABLE, this::checkListedAsFrozen);
    inspection.sweep(Copier.TASKS, this::checkCopy);
    jobs.check();
  }

  private void checkListedAsFrozen(Row<Int64Value> row) throws IOException {
    long id = row.key().columns().nextLong();
    long job = row.value().getValue();
    Inode inode = inspection.inode(id);
    inspection.require(
        inode != null && inode.getLive().getFrozenBy() == job && jobs.thatFroze(inode) != null,
        "Inode %d is listed as frozen by job %d, which does not hold it",
        id,
        job);
  }

  private void checkCopy(Row<CopyTask> row) throws IOException {
    long job = row.key().partition();
    long target = row.value().getTarget();
    if (!jobs.has(job, UnfinishedJob::copies)) {
      inspection.report("Job %d has left the copy %d unfinished", job, target);
      return;
    }
    Row<Inode> entry = inspection.entryOf(target);
    UnfinishedJob over = entry == null ? null : ancestry.jobOver(entry);
    inspection.require(
        over != null && over.id() == job,
        "Job %d has to finish the copy %d, which is not in its tree",
        job,
        target);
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
        ancestry.isReachable(entry), "Inode %d ('%s') cannot be reached from the root", id, name);
    if (inode.getLive().getFrozenBy() != 0 || inode.getLive().getRestoring() != 0) {
      checkFrozen(inode, name);
    }
    if (isDirectory(inode)) {
      checkDirectory(id);
    }
  }

  private void checkFrozen(Inode inode, String name) throws IOException {
    long id = inode.getId();
    UnfinishedJob job = jobs.thatFroze(inode);
    if (job == null) {
      inspection.report(
          "Inode %d ('%s') is frozen by job %d, which has ended or works elsewhere",
          id, name, inode.getLive().getFrozenBy());
      return;
    }
    inspection.require(
        inode.getLive().getRestoring() == job.restoredSnapshot(),
        "Inode %d ('%s') is read from snapshot %d, which job %d does not restore",
        id,
        name,
        inode.getLive().getRestoring(),
        job.id());
    inspection.require(
        id == job.hiddenTree() || inspection.exists(Freezes.TABLE, Key.of(0).add(id)),
        "Inode %d ('%s') is frozen by job %d, but is not listed as frozen",
        id,
        name,
        job.id());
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

  private static boolean isDirectory(@Nullable Inode inode) {
    return inode != null && inode.getType() == InodeType.DIRECTORY;
  }
}
