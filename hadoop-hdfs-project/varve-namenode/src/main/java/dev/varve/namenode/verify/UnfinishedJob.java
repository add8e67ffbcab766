package dev.varve.namenode.verify;

import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Inode;
import java.io.IOException;

/**
 * What a job accounts for while it stands between two steps. The checks ask it before they call
 * something damage. By default it accounts for nothing.
 */
abstract class UnfinishedJob {
  private final long id;

  UnfinishedJob(JobRow row) {
    this.id = JobTables.wholeOf(row);
  }

  /** Its id, or that of the job that it is part of. */
  final long id() {
    return id;
  }

  /** Checks that the store has what the job needs to go on. */
  void check(Inspection inspection) throws IOException {}

  /** The top of the hidden tree that it works on; 0 for none. */
  long hiddenTree() {
    return 0;
  }

  /** The snapshot root that it rewrites; 0 for none. */
  long rewrittenRoot() {
    return 0;
  }

  /** Whether its hidden tree will never be seen again. */
  boolean discardsTree() {
    return false;
  }

  boolean freezes(long inode) {
    return false;
  }

  /** The snapshot from which readers of the inodes that it freezes are served; 0 for none. */
  long restoredSnapshot() {
    return 0;
  }

  boolean pins(long snapshot) {
    return false;
  }

  /** Whether it may have copy tasks. */
  boolean copies() {
    return false;
  }

  /** Whether it works out the directory's quota counter. */
  boolean counts(long directory) {
    return false;
  }

  /** The rows that an inode should have which the job freezes, or which is in one of its trees. */
  ExpectedRows rowsOf(Inode inode, Inspection inspection) throws IOException {
    return ExpectedRows.of(inode);
  }

  /** Reports an inode that the job has to have frozen, if it is gone or is not. */
  final void requireFrozen(Inspection inspection, long inode) throws IOException {
    Inode found = inspection.inode(inode);
    inspection.require(
        found != null && found.getLive().getFrozenBy() == id,
        "Job %d works on inode %d, which is missing or not frozen for it",
        id,
        inode);
  }

  /** Reports it if the top of the job's hidden tree is gone, or is not hidden. */
  final void requireHiddenTree(Inspection inspection) throws IOException {
    inspection.require(
        hiddenTree() == 0 || inspection.exists(Tables.ENTRIES, Tables.hiddenEntry(hiddenTree())),
        "Job %d has lost its hidden tree %d",
        id,
        hiddenTree());
  }
}
