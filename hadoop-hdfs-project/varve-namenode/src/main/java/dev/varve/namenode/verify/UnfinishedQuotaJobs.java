package dev.varve.namenode.verify;

import static java.util.Objects.requireNonNullElse;

import dev.varve.dal.Key;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.quota.QuotaReviewScheduler;
import dev.varve.namenode.quota.rows.CountState;
import dev.varve.namenode.quota.rows.PendingReview;
import dev.varve.namenode.quota.rows.ReviewState;
import java.io.IOException;

/** The {@link UnfinishedJob} of each kind of job that works on quotas. */
final class UnfinishedQuotaJobs {
  private UnfinishedQuotaJobs() {}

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
    boolean computesUsageOf(long inode) {
      return inode == directory;
    }
  }

  /** A job that recomputes the snapshot charges of some snapshot roots. */
  abstract static class ChargeUpdater extends UnfinishedJob {
    ChargeUpdater(JobRow row) {
      super(row);
    }

    abstract boolean mayStillUpdate(long root, CheckContext context) throws IOException;
  }

  static final class Review extends ChargeUpdater {
    private final ReviewState state;

    Review(JobRow row) throws IOException {
      super(row);
      state = ReviewState.parseFrom(row.getState());
    }

    @Override
    void check(CheckContext context) throws IOException {
      context.require(
          state.getTop() == 0 || readPendingReview(context).getJob() == id(),
          "Job %d reviews the quotas of inode %d, which has no such request",
          id(),
          state.getTop());
    }

    @Override
    boolean mayStillUpdate(long root, CheckContext context) throws IOException {
      if (state.getTop() == 0 || state.getRoot() == root || state.getRootsList().contains(root)) {
        return true;
      }
      PendingReview pending = readPendingReview(context);
      return state.hasSearched() || pending.getSearch() || pending.getRootsList().contains(root);
    }

    private PendingReview readPendingReview(CheckContext context) throws IOException {
      return requireNonNullElse(
          context.read(QuotaReviewScheduler.TABLE, Key.of(state.getTop())),
          PendingReview.getDefaultInstance());
    }
  }

  /** The job ends with a review of all snapshot roots, so any charge may still change. */
  static final class IndexQuotas extends ChargeUpdater {
    IndexQuotas(JobRow row) {
      super(row);
    }

    @Override
    boolean mayStillUpdate(long root, CheckContext context) {
      return true;
    }
  }
}
