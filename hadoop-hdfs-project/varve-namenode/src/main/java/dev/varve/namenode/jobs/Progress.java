package dev.varve.namenode.jobs;

import com.google.protobuf.MessageLite;
import dev.varve.client.JobCancelledException;
import dev.varve.namenode.jobs.rows.JobDelay;
import dev.varve.namenode.jobs.rows.JobRow;
import java.util.function.UnaryOperator;

/**
 * The result of a step.
 *
 * @param state what the job's next step is given
 * @param report changes the fields of the job's row that users see
 */
public record Progress<S extends MessageLite>(
    Next next, S state, UnaryOperator<JobRow.Builder> report) {
  /** What the job needs next. */
  public enum Next {
    STEP,
    /** Another step, but only after some other job has ended. */
    WAIT,
    NOTHING
  }

  public static <S extends MessageLite> Progress<S> more(S state) {
    return new Progress<>(Next.STEP, state, row -> row);
  }

  public static <S extends MessageLite> Progress<S> waiting(S state) {
    return new Progress<>(Next.WAIT, state, row -> row);
  }

  public static <S extends MessageLite> Progress<S> finished(S state) {
    return new Progress<>(Next.NOTHING, state, JobRow.Builder::clearPhase);
  }

  public static <S extends MessageLite> Progress<S> failed(
      S state, String exceptionClass, String message) {
    return finished(state)
        .withReport(row -> row.setFailureClass(exceptionClass).setFailureMessage(message));
  }

  /** Ends a cancelled job that has finished cleaning up. */
  public static <S extends MessageLite> Progress<S> cancelled(S state) {
    return finished(state).withReport(Progress::failAsCancelled);
  }

  static JobRow.Builder failAsCancelled(JobRow.Builder row) {
    return row.clearPhase()
        .setFailureClass(JobCancelledException.class.getName())
        .setFailureMessage(
            "Job %d was cancelled by %s".formatted(row.getId(), row.getCancelledBy()));
  }

  /** Names the job that this one is {@link #waiting} for, so that users see if that job stalls. */
  public Progress<S> forJob(long job) {
    return withReport(
        row -> row.setDelay(JobDelay.newBuilder().setRunner(row.getRunner()).setWaitsFor(job)));
  }

  /** Tells users what the job is doing. */
  public Progress<S> withPhase(String phase) {
    return withReport(row -> row.setPhase(phase));
  }

  /** Adds to the number of items that users see as done. */
  public Progress<S> plusDone(long items) {
    return withReport(row -> row.setDone(row.getDone() + items));
  }

  public Progress<S> withDoneAndTotal(long done, long total) {
    return withReport(row -> row.setDone(done).setTotal(total));
  }

  private Progress<S> withReport(UnaryOperator<JobRow.Builder> more) {
    return new Progress<>(next, state, row -> more.apply(report.apply(row)));
  }
}
