package dev.varve.namenode.verify;

import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.quota.rows.CountState;
import java.io.IOException;

/** What the jobs that work on quotas account for. */
final class QuotaJobs {
  private QuotaJobs() {}

  static final class Count extends UnfinishedJob {
    private final long directory;

    Count(JobRow row) throws IOException {
      super(row);
      directory = CountState.parseFrom(row.getState()).getDirectory();
    }

    @Override
    boolean freezes(long inode) {
      return inode == directory;
    }

    @Override
    boolean counts(long inode) {
      return inode == directory;
    }
  }

  static final class Review extends UnfinishedJob {
    Review(JobRow row) {
      super(row);
    }

    /** Whether it may yet work out again what is charged for the root's snapshots. */
    boolean reviewsChargesOf(long root) {
      return true;
    }
  }
}
