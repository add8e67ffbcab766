package dev.varve.namenode.verify;

import dev.varve.client.Verification;
import dev.varve.client.protocol.VerificationRecord;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.blocks.BlockReferenceIndex;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.PreparingWorker;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.verify.rows.VerifyState;
import dev.varve.namenode.verify.rows.WaitState;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.function.BooleanSupplier;

/**
 * The {@code verify} job, behind {@code hdfs dfsadmin -verify}. It waits for other jobs while they
 * make progress, and then runs one check in each step, allowing for the jobs that are still
 * unfinished.
 */
public final class VerifyWorker implements PreparingWorker<VerifyState> {
  static final JobKind<VerifyState> KIND = new JobKind<>("verify", VerifyState.parser());

  private static final int MAX_REPEATS = 2;

  private interface CheckBody {
    void run(CheckContext context, UnfinishedJobs jobs) throws IOException;
  }

  private record Check(String subject, CheckBody body) {}

  private final NamespaceRunner namespaceRunner;
  private final JobLauncher jobs;
  private final SafeMode safeMode;

  private final List<Check> checks;

  public VerifyWorker(
      NamespaceRunner namespaceRunner,
      JobLauncher jobs,
      SafeMode safeMode,
      BlockInspector blockInspector,
      BlockReferenceIndex referenceIndex) {
    this.namespaceRunner = namespaceRunner;
    this.jobs = jobs;
    this.safeMode = safeMode;

    this.checks =
        List.of(
            new Check("the tree", (context, others) -> new TreeChecks(context, others).run()),
            new Check("files", (context, others) -> new FileChecks(context, others).run()),
            new Check("snapshots", (context, others) -> new SnapshotChecks(context, others).run()),
            new Check("undo logs", (context, others) -> new UndoLogChecks(context, others).run()),
            new Check(
                "blocks",
                (context, others) -> {
                  new BlockChecks(context, blockInspector).run();
                  new ReferenceIndexChecks(context, referenceIndex).run();
                }),
            new Check("quotas", (context, others) -> new QuotaChecks(context, others).run()),
            new Check(
                "listing indexes",
                (context, others) -> new ListingIndexChecks(context, others).run()));
  }

  /** Starts a verification, and returns the job's id. */
  public long start(NamespaceWriter namespace) throws IOException {
    return jobs.startForCaller(namespace, "/", KIND, VerifyState.getDefaultInstance());
  }

  /** The report of a verification that has run to its end; nothing for any other job. */
  public static Optional<Verification> reportOf(JobRow job) throws StoreException {
    if (!job.getKind().equals(KIND.name())
        || job.getEndedAt() == 0
        || !job.getFailureClass().isEmpty()) {
      return Optional.empty();
    }
    VerifyState state = KIND.stateOf(job);
    long unfinished = state.getUnfinishedJobs();
    return Optional.of(
        new VerificationRecord(
            state.getProblemsList(),
            state.getProblemCount(),
            "Made %d checks of rows of the tree, its files, snapshots, blocks and quotas%s"
                .formatted(
                    state.getRows(),
                    unfinished == 0
                        ? ""
                        : ", beside %d unfinished %s"
                            .formatted(unfinished, unfinished == 1 ? "job" : "jobs")),
            JobNotes.format(state)));
  }

  @Override
  public JobKind<VerifyState> kind() {
    return KIND;
  }

  @Override
  public boolean needsPreparation(VerifyState state) {
    return state.getBegun() && state.getChecksDone() < checks.size();
  }

  @Override
  public boolean isReadOnly() {
    return true;
  }

  @Override
  public VerifyState prepare(VerifyState state, BooleanSupplier isAbandoned) throws IOException {
    List<JobRow> others = ConcurrentJobs.readAll(namespaceRunner.runner());
    VerifyState.Builder next = state.toBuilder().setChecksDone(state.getChecksDone() + 1);
    CheckContext context = new CheckContext(namespaceRunner, isAbandoned, next, others);
    UnfinishedJobs unfinished = new UnfinishedJobs(others, context);
    context.runReportingCorruptRows(
        () -> checks.get(state.getChecksDone()).body.run(context, unfinished));
    if (next.getProblemCount() == state.getProblemCount()
        || ConcurrentJobs.hashOfPositions(others)
            == ConcurrentJobs.hashOfPositions(ConcurrentJobs.readAll(namespaceRunner.runner()))) {
      return next.build();
    }
    // Other jobs made progress during the check, so the problems may only be their work.
    return state.getRepeats() < MAX_REPEATS
        ? state.toBuilder().setRepeats(state.getRepeats() + 1).clearBegun().build()
        : next.setDisturbed(true).build();
  }

  @Override
  public Progress<VerifyState> step(Step step, VerifyState state) throws IOException {
    VerifyState.Builder next = state.toBuilder().clearWait();
    if (!state.getBegun() && !safeMode.isOn()) {
      Optional<WaitState> wait =
          ConcurrentJobs.continueWaiting(
              step.tx(), state.getWait(), namespaceRunner.clock().millis());
      if (wait.isPresent()) {
        return Progress.waiting(next.setWait(wait.get()).build())
            .withPhase("waiting for other jobs");
      }
    }
    int done = state.getChecksDone();
    Progress<VerifyState> progress =
        done >= checks.size()
            ? Progress.finished(state)
            : Progress.more(next.setBegun(true).build())
                .withPhase("checking " + checks.get(done).subject);
    return progress.withDoneAndTotal(done, checks.size());
  }
}
