package dev.varve.namenode.verify;

import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Inode;
import java.io.IOException;

/**
 * Describes the intermediate state that a job may leave in the store between two steps. The checks
 * ask it before they report an inconsistency as a problem. By default a job explains no
 * inconsistency.
 */
abstract class UnfinishedJob {
  private final long id;

  UnfinishedJob(JobRow row) {
    this.id = JobTables.wholeOf(row);
  }

  /** The job's id, or its parent's if it is part of another job. */
  final long id() {
    return id;
  }

  /** Checks that the store has what the job needs to go on. */
  void check(Inspection inspection) throws IOException {}

  /** The top inode of the detached tree that the job works on; 0 for none. */
  long hiddenTree() {
    return 0;
  }

  /** The snapshot root that the job rolls back; 0 for none. */
  long rewrittenRoot() {
    return 0;
  }

  /** Whether the job's detached tree is going to be deleted, and so will never get a path. */
  boolean discardsTree() {
    return false;
  }

  boolean freezes(long inode) {
    return false;
  }

  /** The snapshot from which clients read the inodes that the job has frozen; 0 for none. */
  long restoredSnapshot() {
    return 0;
  }

  boolean pins(long snapshot) {
    return false;
  }

  /** Whether the job may have copy tasks. */
  boolean copies() {
    return false;
  }

  /** Whether the job computes the directory's quota counter. */
  boolean counts(long directory) {
    return false;
  }

  /**
   * The rows that an inode should have if the job has frozen it, is rolling it back, or has it in
   * its detached tree.
   */
  ExpectedRows rowsOf(Inode inode, Inspection inspection) throws IOException {
    return ExpectedRows.of(inode);
  }

  /** Reports a problem unless the inode exists and is frozen by this job. */
  final void requireFrozen(Inspection inspection, long inode) throws IOException {
    Inode found = inspection.inode(inode);
    inspection.require(
        found != null && found.getLive().getFrozenBy() == id,
        "Job %d works on inode %d, which is missing or not frozen for it",
        id,
        inode);
  }

  /** Reports a problem if the job names a detached tree whose top is gone or is not detached. */
  final void requireHiddenTree(Inspection inspection) throws IOException {
    inspection.require(
        hiddenTree() == 0 || inspection.exists(Tables.ENTRIES, Tables.hiddenEntry(hiddenTree())),
        "Job %d has lost its hidden tree %d",
        id,
        hiddenTree());
  }
}
