package dev.varve.namenode.quota;

import com.google.common.collect.ListMultimap;
import com.google.common.collect.MultimapBuilder;
import dev.varve.dal.StoreException;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.PreparingWorker;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.rows.QuotaIndexState;
import dev.varve.namenode.undolog.SnapshotCatalog;
import java.io.IOException;
import java.util.List;
import java.util.NavigableSet;
import java.util.TreeSet;
import java.util.function.BooleanSupplier;

/**
 * Runs the {@code index-quotas} job, which builds the quota index of an upgraded or imported store.
 * It first lists each directory with a quota in the index rows of the snapshot roots that contain
 * it. A review of all snapshot roots then adds the missing rows, and the quotas above each root.
 */
public final class QuotaIndexer implements PreparingWorker<QuotaIndexState> {
  private static final JobKind<QuotaIndexState> KIND =
      new JobKind<>("index-quotas", QuotaIndexState.parser());

  /** Counters cannot be scanned in order, so each batch of this size takes a sweep of them all. */
  private static final int DIRECTORIES_PER_SWEEP = 2_000;

  private final TransactionRunner runner;
  private final JobLauncher jobs;

  public QuotaIndexer(TransactionRunner runner, JobLauncher jobs) {
    this.runner = runner;
    this.jobs = jobs;
  }

  /** Turns the quota index on, and starts the job unless no inode allows snapshots. */
  static void start(NamespaceReader reader, JobLauncher jobs) throws IOException {
    boolean hasRoots = !reader.live().scan(SnapshotCatalog.SNAPSHOTTABLE, 0, null, 1).isEmpty();
    new QuotaIndex(reader).updateControl(control -> control.setPerRoot(true).setIndexed(!hasRoots));
    if (hasRoots) {
      jobs.start(reader.tx(), KIND, QuotaIndexState.getDefaultInstance());
    }
  }

  @Override
  public QuotaIndexState cancel(Step step, QuotaIndexState state) throws NotCancellableException {
    throw new NotCancellableException("it builds an index that the upgraded store needs");
  }

  @Override
  public JobKind<QuotaIndexState> kind() {
    return KIND;
  }

  @Override
  public boolean needsPreparation(QuotaIndexState state) {
    return state.getDirectoriesCount() == 0 && !state.getHasAllDirectories();
  }

  @Override
  public QuotaIndexState prepare(QuotaIndexState state, BooleanSupplier isAbandoned)
      throws IOException {
    NavigableSet<Long> next = new TreeSet<>();
    runner.forEachRow(
        UsageCounterUpdater.TABLE,
        row -> {
          if (row.key().partition() > state.getReached()) {
            next.add(row.key().partition());
          }
          if (next.size() > DIRECTORIES_PER_SWEEP) {
            next.pollLast();
          }
          return true;
        });
    return state.toBuilder()
        .addAllDirectories(next)
        .setHasAllDirectories(next.size() < DIRECTORIES_PER_SWEEP)
        .build();
  }

  @Override
  public Progress<QuotaIndexState> step(Step step, QuotaIndexState state) throws IOException {
    if (state.getDirectoriesCount() > 0) {
      return indexNextDirectories(step, state);
    }
    if (state.getReviewJob() == 0) {
      long review = QuotaReviewScheduler.reviewAll(step.tx(), jobs);
      return Progress.waiting(state.toBuilder().setReviewJob(review).build()).forJob(review);
    }
    if (JobTables.isRunning(step.tx(), state.getReviewJob())) {
      return Progress.waiting(state).forJob(state.getReviewJob());
    }
    new QuotaIndex(step.reader()).updateControl(control -> control.setIndexed(true));
    return Progress.finished(state);
  }

  private static Progress<QuotaIndexState> indexNextDirectories(Step step, QuotaIndexState state)
      throws StoreException {
    List<Long> directories = state.getDirectoriesList();
    ListMultimap<Long, Long> quotas = MultimapBuilder.treeKeys().arrayListValues().build();
    int count = 0;
    while (count < Math.min(directories.size(), step.size()) && quotas.size() < step.size()) {
      ResolvedInode directory = step.reader().findById(directories.get(count++));
      if (directory != null && directory.inode().hasQuota()) {
        QuotaIndex.rootsOf(directory.containingSnapshots().ranges())
            .forEach(root -> quotas.put(root, directory.id()));
      }
    }
    QuotaIndex quotaIndex = new QuotaIndex(step.reader());
    for (long root : quotas.keySet()) {
      quotaIndex.lockOrCreate(root);
    }
    quotaIndex.addQuotas(quotas);
    return Progress.more(
            state.toBuilder()
                .clearDirectories()
                .addAllDirectories(directories.subList(count, directories.size()))
                .setReached(directories.get(count - 1))
                .build())
        .plusDone(count);
  }
}
