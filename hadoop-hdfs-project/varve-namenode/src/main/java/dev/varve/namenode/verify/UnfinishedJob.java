package dev.varve.namenode.verify;

import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import java.io.IOException;

/**
 * Describes the intermediate state that a job may leave in the store between two steps. The checks
 * ask it before they report an inconsistency as a problem. By default a job explains no
 * inconsistency.
 */
abstract class UnfinishedJob {
  private final long id;

  UnfinishedJob(JobRow row) {
    this.id = JobTables.topLevelIdOf(row);
  }

  /** The job's id, or its parent's if it is part of another job. */
  final long id() {
    return id;
  }

  /** Checks that the store has what the job needs to go on. */
  void check(CheckContext context) throws IOException {}

  /** The top inode of the detached tree that the job works on; 0 for none. */
  long detachedTree() {
    return 0;
  }

  /** The snapshot root that the job rolls back; 0 for none. */
  long rollbackRoot() {
    return 0;
  }

  /** Whether the job's detached tree is going to be deleted, and so will never get a path. */
  boolean deletesTree() {
    return false;
  }

  boolean freezes(long inode) {
    return false;
  }

  /** The snapshot from which clients read the inodes that the job has frozen; 0 for none. */
  long restoredSnapshot() {
    return 0;
  }

  /** Whether the job keeps the snapshot from being deleted, as a clone does. */
  boolean pins(long snapshot) {
    return false;
  }

  /** Whether the job may have rows in the table of unfinished copies. */
  boolean mayHaveCopyTasks() {
    return false;
  }

  /** Whether the job computes the directory's quota counter. */
  boolean computesUsageOf(long directory) {
    return false;
  }

  /**
   * The rows that an inode should have if the job has frozen it, is rolling it back, or has it in
   * its detached tree.
   */
  ExpectedRows expectedRows(Inode inode, CheckContext context) throws IOException {
    return ExpectedRows.of(inode);
  }

  /** Reports a problem unless the inode exists and is frozen by this job. */
  final void requireFrozen(CheckContext context, long inode) throws IOException {
    Inode found = context.inode(inode);
    context.require(
        found != null && found.getLive().getFrozenBy() == id,
        "Job %d works on inode %d, which is missing or not frozen for it",
        id,
        inode);
  }

  /** Reports a problem if the job names a detached tree whose top is gone or is not detached. */
  final void requireDetachedTree(CheckContext context) throws IOException {
    context.require(
        detachedTree() == 0
            || context.exists(
                NamespaceTables.ENTRIES, NamespaceTables.detachedEntryKey(detachedTree())),
        "Job %d has lost its hidden tree %d",
        id,
        detachedTree());
  }
}
