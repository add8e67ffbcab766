package dev.varve.namenode.verify;

import dev.varve.client.Verification;
import dev.varve.client.protocol.VerificationRecord;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Surveyor;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.verify.rows.VerifyState;
import dev.varve.namenode.verify.rows.Wait;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.function.BooleanSupplier;

/**
 * The {@code verify} job, behind {@code hdfs dfsadmin -verify}. It waits for other jobs while they
 * make progress, and then runs one check in each step, allowing for the jobs that are still
 * unfinished.
 */
public final class Verifier implements Surveyor<VerifyState> {
  static final JobKind<VerifyState> KIND = new JobKind<>("verify", VerifyState.parser());

  private static final int MOST_REPEATS = 2;

  private interface Checks {
    void run(Inspection inspection, UnfinishedJobs jobs) throws IOException;
  }

  private record Check(String subject, Checks checks) {}

  private final Namespaces namespaces;
  private final Jobs jobs;
  private final SafeMode safeMode;

  private final List<Check> checks;

  public Verifier(Namespaces namespaces, Jobs jobs, SafeMode safeMode, BlockInspector blocks) {
    this.namespaces = namespaces;
    this.jobs = jobs;
    this.safeMode = safeMode;

    this.checks =
        List.of(
            new Check("the tree", (inspection, others) -> new TreeChecks(inspection, others).run()),
            new Check("files", (inspection, others) -> new FileChecks(inspection, others).run()),
            new Check(
                "snapshots", (inspection, others) -> new CatalogChecks(inspection, others).run()),
            new Check("undo logs", (inspection, others) -> new LogChecks(inspection, others).run()),
            new Check("blocks", (inspection, others) -> new BlockChecks(inspection, blocks).run()),
            new Check("quotas", (inspection, others) -> new QuotaChecks(inspection, others).run()),
            new Check(
                "listing indexes",
                (inspection, others) -> new ListingChecks(inspection, others).run()));
  }

  /** Starts a verification, and returns the job's id. */
  public long start(Namespace namespace) throws IOException {
    return jobs.startFor(namespace, "/", KIND, VerifyState.getDefaultInstance());
  }

  /** The report of a verification that has run to its end; nothing for any other job. */
  public static Optional<Verification> findingsOf(JobRow job) throws StoreException {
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
            JobNotes.of(state)));
  }

  @Override
  public JobKind<VerifyState> kind() {
    return KIND;
  }

  @Override
  public boolean isDue(VerifyState state) {
    return state.getBegun() && state.getChecksDone() < checks.size();
  }

  @Override
  public boolean isReadOnly() {
    return true;
  }

  @Override
  public VerifyState survey(VerifyState state, BooleanSupplier isAbandoned) throws IOException {
    List<JobRow> others = OtherJobs.all(namespaces.runner());
    VerifyState.Builder next = state.toBuilder().setChecksDone(state.getChecksDone() + 1);
    Inspection inspection = new Inspection(namespaces, isAbandoned, next, others);
    UnfinishedJobs unfinished = new UnfinishedJobs(others, inspection);
    inspection.noticingDamage(
        () -> checks.get(state.getChecksDone()).checks.run(inspection, unfinished));
    if (next.getProblemCount() == state.getProblemCount()
        || OtherJobs.positions(others) == OtherJobs.positions(OtherJobs.all(namespaces.runner()))) {
      return next.build();
    }
    // Other jobs made progress during the check, so the problems may only be their work.
    return state.getRepeats() < MOST_REPEATS
        ? state.toBuilder().setRepeats(state.getRepeats() + 1).clearBegun().build()
        : next.setDisturbed(true).build();
  }

  @Override
  public Progress<VerifyState> step(Step step, VerifyState state) throws IOException {
    VerifyState.Builder next = state.toBuilder().clearWait();
    if (!state.getBegun() && !safeMode.isOn()) {
      Optional<Wait> wait =
          OtherJobs.waitOn(step.tx(), state.getWait(), namespaces.clock().millis());
      if (wait.isPresent()) {
        return Progress.waiting(next.setWait(wait.get()).build()).in("waiting for other jobs");
      }
    }
    int done = state.getChecksDone();
    Progress<VerifyState> progress =
        done >= checks.size()
            ? Progress.finished(state)
            : Progress.more(next.setBegun(true).build()).in("checking " + checks.get(done).subject);
    return progress.at(done, checks.size());
  }
}
