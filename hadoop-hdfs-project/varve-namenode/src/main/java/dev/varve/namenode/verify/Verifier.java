package dev.varve.namenode.verify;

import dev.varve.client.Verification;
import dev.varve.client.protocol.VerificationRecord;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Surveyor;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.verify.rows.VerifyState;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.function.BooleanSupplier;

/** The job that waits for all other work to end, and then runs the checks, one to a step. */
public final class Verifier implements Surveyor<VerifyState> {
  private static final JobKind<VerifyState> KIND = new JobKind<>("verify", VerifyState.parser());

  private interface Checks {
    void run(Inspection inspection) throws IOException;
  }

  private record Check(String subject, Checks checks) {}

  private final Namespaces namespaces;
  private final Jobs jobs;
  private final BooleanSupplier isStopping;
  private final List<Check> checks;

  public Verifier(
      Namespaces namespaces, Jobs jobs, BlockInspector blocks, BooleanSupplier isStopping) {
    this.namespaces = namespaces;
    this.jobs = jobs;
    this.isStopping = isStopping;
    this.checks =
        List.of(
            new Check("the tree", inspection -> new TreeChecks(inspection).run()),
            new Check("files", inspection -> new FileChecks(inspection).run()),
            new Check("snapshots", inspection -> new CatalogChecks(inspection).run()),
            new Check("undo logs", inspection -> new LogChecks(inspection).run()),
            new Check("blocks", inspection -> new BlockChecks(inspection, blocks).run()),
            new Check("quotas", inspection -> new QuotaChecks(inspection).run()));
  }

  /** Returns the job's id. */
  public long start(Namespace namespace) throws IOException {
    return jobs.startFor(namespace, "/", KIND, VerifyState.getDefaultInstance());
  }

  /** What a job found, if it is one of these and has ended. */
  public static Optional<Verification> findingsOf(JobRow job) throws StoreException {
    if (!job.getKind().equals(KIND.name()) || job.getEndedAt() == 0) {
      return Optional.empty();
    }
    VerifyState state = KIND.stateOf(job);
    return Optional.of(
        new VerificationRecord(
            state.getProblemsList(),
            state.getProblemCount(),
            "Made %d checks of rows of the tree, its files, snapshots, blocks and quotas"
                .formatted(state.getRows())));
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
  public VerifyState survey(VerifyState state) throws IOException {
    VerifyState.Builder next = state.toBuilder().setChecksDone(state.getChecksDone() + 1);
    Inspection inspection = new Inspection(namespaces, isStopping, next);
    inspection.noticingDamage(() -> checks.get(state.getChecksDone()).checks.run(inspection));
    return next.build();
  }

  @Override
  public Progress<VerifyState> step(Step step, VerifyState state) throws IOException {
    if (!state.getBegun() && isOtherWorkRunning(step)) {
      return Progress.waiting(state).in("waiting for other jobs");
    }
    int done = state.getChecksDone();
    Progress<VerifyState> progress =
        done >= checks.size()
            ? Progress.finished(state)
            : Progress.more(state.toBuilder().setBegun(true).build())
                .in("checking " + checks.get(done).subject);
    return progress.at(done, checks.size());
  }

  private static boolean isOtherWorkRunning(Step step) throws StoreException {
    return JobTables.below(step.tx(), JobTables.RUNNING, JobTables.START, Inspection.PAGE).stream()
        .anyMatch(job -> !job.getKind().equals(KIND.name()));
  }
}
