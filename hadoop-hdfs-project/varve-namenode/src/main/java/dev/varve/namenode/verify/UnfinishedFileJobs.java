package dev.varve.namenode.verify;

import dev.varve.namenode.files.rows.ConcatState;
import dev.varve.namenode.files.rows.ExtentUpdateState;
import dev.varve.namenode.files.rows.PurgeState;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.verify.ExpectedRows.Count;
import dev.varve.namenode.verify.ExpectedRows.Tolerance;
import java.io.IOException;
import java.util.List;
import java.util.OptionalLong;

/** The {@link UnfinishedJob} of each kind of job that works on files. */
final class UnfinishedFileJobs {
  private UnfinishedFileJobs() {}

  /**
   * The job's tree may be gone already, because a rollback purges the deleted inodes that it needs.
   */
  static final class Purge extends UnfinishedJob {
    private final PurgeState state;

    Purge(JobRow row) throws IOException {
      super(row);
      state = PurgeState.parseFrom(row.getState());
    }

    @Override
    long detachedTree() {
      return state.getTop();
    }

    @Override
    boolean deletesTree() {
      return true;
    }

    @Override
    ExpectedRows expectedRows(Inode inode, CheckContext context) {
      ExpectedRows expected = ExpectedRows.ofDeleted(inode);
      return state.getHalfRestored()
          ? expected.withExtents(Count.UNKNOWN, OptionalLong.empty())
          : expected;
    }
  }

  /** The job that updates a large file's extents after a truncate or a change of replication. */
  static final class Conform extends UnfinishedJob {
    private final ExtentUpdateState state;

    Conform(JobRow row) throws IOException {
      super(row);
      state = ExtentUpdateState.parseFrom(row.getState());
    }

    @Override
    void check(CheckContext context) throws IOException {
      requireFrozen(context, state.getFile());
    }

    @Override
    boolean freezes(long inode) {
      return inode == state.getFile();
    }

    @Override
    ExpectedRows expectedRows(Inode file, CheckContext context) {
      return ExpectedRows.of(file)
          .withExtents(
              new Count(file.getExtentCount(), Tolerance.MORE), OptionalLong.of(file.getLength()))
          .withReplicationCheckedBelow(state.getNextIndex());
    }
  }

  static final class IndexOpenFiles extends UnfinishedJob {
    IndexOpenFiles(JobRow row) {
      super(row);
    }
  }

  static final class Concat extends UnfinishedJob {
    private final ConcatState state;

    Concat(JobRow row) throws IOException {
      super(row);
      state = ConcatState.parseFrom(row.getState());
    }

    @Override
    void check(CheckContext context) throws IOException {
      requireFrozen(context, state.getTarget());
      for (long source : remainingSources()) {
        context.require(
            context.inode(source) != null, "Job %d has lost its source %d", id(), source);
      }
    }

    @Override
    boolean freezes(long inode) {
      return inode == state.getTarget()
          || inode == state.getDirectory()
          || remainingSources().contains(inode);
    }

    /**
     * The target's directory entry counts the appended extents only after all of them have been
     * written.
     */
    @Override
    ExpectedRows expectedRows(Inode inode, CheckContext context) {
      ExpectedRows counted = ExpectedRows.of(inode);
      return inode.getId() == state.getTarget() && state.getAppended() < state.getSourcesCount()
          ? counted.withExtents(
              Count.exactly(state.getExtentCount()), OptionalLong.of(state.getLength()))
          : counted;
    }

    private List<Long> remainingSources() {
      return state.getSourcesList().subList(state.getRemoved(), state.getSourcesCount());
    }
  }
}
