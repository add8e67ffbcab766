package dev.varve.namenode.verify;

import dev.varve.namenode.files.rows.ConcatState;
import dev.varve.namenode.files.rows.ConformState;
import dev.varve.namenode.files.rows.PurgeState;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.verify.ExpectedRows.Count;
import dev.varve.namenode.verify.ExpectedRows.Leeway;
import java.io.IOException;
import java.util.List;
import java.util.OptionalLong;

/** The {@link UnfinishedJob} of each kind of job that works on files. */
final class FileJobs {
  private FileJobs() {}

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
    long hiddenTree() {
      return state.getTop();
    }

    @Override
    boolean discardsTree() {
      return true;
    }

    @Override
    ExpectedRows rowsOf(Inode inode, Inspection inspection) {
      ExpectedRows expected = ExpectedRows.ofDiscarded(inode);
      return state.getHalfRestored()
          ? expected.withExtents(Count.UNKNOWN, OptionalLong.empty())
          : expected;
    }
  }

  static final class Conform extends UnfinishedJob {
    private final ConformState state;

    Conform(JobRow row) throws IOException {
      super(row);
      state = ConformState.parseFrom(row.getState());
    }

    @Override
    void check(Inspection inspection) throws IOException {
      requireFrozen(inspection, state.getFile());
    }

    @Override
    boolean freezes(long inode) {
      return inode == state.getFile();
    }

    @Override
    ExpectedRows rowsOf(Inode file, Inspection inspection) {
      return ExpectedRows.of(file)
          .withExtents(
              new Count(file.getExtentCount(), Leeway.MORE), OptionalLong.of(file.getLength()))
          .conformedBelow(state.getNextIndex());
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
    void check(Inspection inspection) throws IOException {
      requireFrozen(inspection, state.getTarget());
      for (long source : remainingSources()) {
        inspection.require(
            inspection.inode(source) != null, "Job %d has lost its source %d", id(), source);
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
    ExpectedRows rowsOf(Inode inode, Inspection inspection) {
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
