package dev.varve.namenode.verify;

import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.snapshot.SubtreeCopier;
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
  private final CheckContext context;
  private final UnfinishedJobs jobs;
  private final AncestorResolver ancestors;

  TreeChecks(CheckContext context, UnfinishedJobs jobs) {
    this.context = context;
    this.jobs = jobs;
    this.ancestors = new AncestorResolver(context, jobs);
  }

  void run() throws IOException {
    context.require(
        context.inode(NamespaceTables.ROOT_INODE_ID) != null, "The root directory is missing");
    context.sweep(NamespaceTables.ENTRIES, this::checkEntry);
    context.sweep(
        NamespaceTables.LOCATIONS,
        row -> {
          long id = row.key().partition();
          context.require(
              context.inode(id) != null, "The place of inode %d does not lead to its entry", id);
        });
    context.sweep(
        NamespaceTables.DIRECTORIES,
        row -> {
          long id = row.key().partition();
          context.require(
              isDirectory(context.inode(id)), "Inode %d has a directory's row, but is none", id);
        });
    context.sweep(SubtreeFreezer.TABLE, this::checkListedAsFrozen);
    context.sweep(SubtreeCopier.TASKS, this::checkCopy);
    jobs.check();
  }

  private void checkListedAsFrozen(Row<Int64Value> row) throws IOException {
    long id = row.key().columns().nextLong();
    long job = row.value().getValue();
    Inode inode = context.inode(id);
    context.require(
        inode != null && inode.getLive().getFrozenBy() == job && jobs.jobThatFroze(inode) != null,
        "Inode %d is listed as frozen by job %d, which does not hold it",
        id,
        job);
  }

  private void checkCopy(Row<CopyTask> row) throws IOException {
    long job = row.key().partition();
    long target = row.value().getTarget();
    if (!jobs.matches(job, UnfinishedJob::mayHaveCopyTasks)) {
      context.report("Job %d has left the copy %d unfinished", job, target);
      return;
    }
    Row<Inode> entry = context.entryOf(target);
    UnfinishedJob enclosing = entry == null ? null : ancestors.enclosingJob(entry);
    context.require(
        enclosing != null && enclosing.id() == job,
        "Job %d has to finish the copy %d, which is not in its tree",
        job,
        target);
  }

  private void checkEntry(Row<Inode> entry) throws IOException {
    Inode inode = entry.value();
    long id = inode.getId();
    String name = NamespaceTables.nameOf(entry.key());
    InodeLocation location = context.read(NamespaceTables.LOCATIONS, Key.of(id));
    context.require(
        location != null && NamespaceTables.entryKey(location).equals(entry.key()),
        "The entry '%s' of inode %d is not where its place says",
        name,
        id);
    context.require(
        ancestors.isReachable(entry), "Inode %d ('%s') cannot be reached from the root", id, name);
    if (inode.getLive().getFrozenBy() != 0 || inode.getLive().getRestoring() != 0) {
      checkFrozen(inode, name);
    }
    if (isDirectory(inode)) {
      checkDirectory(id);
    }
  }

  private void checkFrozen(Inode inode, String name) throws IOException {
    long id = inode.getId();
    UnfinishedJob job = jobs.jobThatFroze(inode);
    if (job == null) {
      context.report(
          "Inode %d ('%s') is frozen by job %d, which has ended or works elsewhere",
          id, name, inode.getLive().getFrozenBy());
      return;
    }
    context.require(
        inode.getLive().getRestoring() == job.restoredSnapshot(),
        "Inode %d ('%s') is read from snapshot %d, which job %d does not restore",
        id,
        name,
        inode.getLive().getRestoring(),
        job.id());
    context.require(
        id == job.detachedTree() || context.exists(SubtreeFreezer.TABLE, Key.of(0).add(id)),
        "Inode %d ('%s') is frozen by job %d, but is not listed as frozen",
        id,
        name,
        job.id());
  }

  private void checkDirectory(long id) throws IOException {
    Directory directory = context.read(NamespaceTables.DIRECTORIES, Key.of(id));
    if (directory == null) {
      context.report("Directory %d has lost its row", id);
      return;
    }
    AtomicLong children = new AtomicLong();
    AtomicLong roots = new AtomicLong();
    context.scan(
        NamespaceTables.ENTRIES,
        id,
        child -> {
          children.incrementAndGet();
          roots.addAndGet(snapshotRootsWithin(child.value()));
        });
    context.require(
        children.get() == directory.getChildCount(),
        "Directory %d counts %d children, but has %d",
        id,
        directory.getChildCount(),
        children.get());
    context.require(
        roots.get() == directory.getSnapshotRoots(),
        "Directory %d counts %d snapshot roots, but its children have %d",
        id,
        directory.getSnapshotRoots(),
        roots.get());
  }

  private long snapshotRootsWithin(Inode inode) throws IOException {
    Directory row =
        isDirectory(inode)
            ? context.read(NamespaceTables.DIRECTORIES, Key.of(inode.getId()))
            : null;
    return (inode.getLive().getSnapshotCount() > 0 ? 1 : 0)
        + (row == null ? 0 : row.getSnapshotRoots());
  }

  private static boolean isDirectory(@Nullable Inode inode) {
    return inode != null && inode.getType() == InodeType.DIRECTORY;
  }
}
