package dev.varve.namenode.verify;

import static java.util.Objects.requireNonNullElse;

import dev.varve.dal.Key;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.quota.ReviewRequests;
import dev.varve.namenode.quota.rows.CountState;
import dev.varve.namenode.quota.rows.PendingReview;
import dev.varve.namenode.quota.rows.ReviewState;
import java.io.IOException;

/** The {@link UnfinishedJob} of each kind of job that works on quotas. */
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

  /** A job that recomputes the snapshot charges of some snapshot roots. */
  abstract static class Settling extends UnfinishedJob {
    Settling(JobRow row) {
      super(row);
    }

    abstract boolean mayYetSettle(long root, Inspection inspection) throws IOException;
  }

  static final class Review extends Settling {
    private final ReviewState state;

    Review(JobRow row) throws IOException {
      super(row);
      state = ReviewState.parseFrom(row.getState());
    }

    @Override
    void check(Inspection inspection) throws IOException {
      inspection.require(
          state.getTop() == 0 || requests(inspection).getJob() == id(),
          "Job %d reviews the quotas of inode %d, which has no such request",
          id(),
          state.getTop());
    }

    @Override
    boolean mayYetSettle(long root, Inspection inspection) throws IOException {
      if (state.getTop() == 0 || state.getRoot() == root || state.getRootsList().contains(root)) {
        return true;
      }
      PendingReview requests = requests(inspection);
      return state.hasSearched() || requests.getSearch() || requests.getRootsList().contains(root);
    }

    private PendingReview requests(Inspection inspection) throws IOException {
      return requireNonNullElse(
          inspection.read(ReviewRequests.TABLE, Key.of(state.getTop())),
          PendingReview.getDefaultInstance());
    }
  }

  /** The job ends with a review of all snapshot roots, so any charge may still change. */
  static final class IndexQuotas extends Settling {
    IndexQuotas(JobRow row) {
      super(row);
    }

    @Override
    boolean mayYetSettle(long root, Inspection inspection) {
      return true;
    }
  }
}
