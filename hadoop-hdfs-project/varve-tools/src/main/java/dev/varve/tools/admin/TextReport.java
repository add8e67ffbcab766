package dev.varve.tools.admin;

import com.fasterxml.jackson.databind.JsonNode;
import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.Schedule;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.Verification;
import java.io.IOException;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.RemoteIterator;

/** Prints plain text. Every line is escaped with {@link Terminal#printable}. */
record TextReport(Terminal terminal) implements Report {
  @Override
  public void note(String text) throws IOException {
    line(text);
  }

  @Override
  public void result(String text, JsonNode json) throws IOException {
    line(text);
  }

  @Override
  public void snapshots(RemoteIterator<SnapshotInfo> snapshots) throws IOException {
    snapshotRow("TAKEN", "EXCLUSIVE", "HOLDS", "SNAPSHOT");
    Path previousRoot = null;
    while (snapshots.hasNext()) {
      SnapshotInfo snapshot = snapshots.next();
      if (!snapshot.root().equals(previousRoot) && snapshot.rootSchedule().isPresent()) {
        Schedule schedule = snapshot.rootSchedule().get();
        line(
            "Schedule of "
                + snapshot.root()
                + ": "
                + Formats.schedule(schedule.period(), schedule.keep()));
      }
      previousRoot = snapshot.root();
      snapshotRow(
          Formats.time(snapshot.creationTime()),
          Formats.bytes(snapshot.exclusiveBytes()),
          snapshot.holds().isEmpty() ? "-" : String.join(",", snapshot.holds()),
          snapshot.path()
              + (snapshot.scheduled() ? " (scheduled)" : "")
              + snapshot
                  .unconfirmedFiles()
                  .map(files -> " (" + Formats.unconfirmed(files) + " unconfirmed)")
                  .orElse(""));
    }
  }

  /** The lines of {@code hdfs snapshotDiff}. */
  @Override
  public void changes(RemoteIterator<Change> changes) throws IOException {
    while (changes.hasNext()) {
      Change change = changes.next();
      String paths =
          relative(change.source())
              + change.target().map(target -> " -> " + relative(target)).orElse("");
      Report.print(
          terminal.out(), change.type().getLabel() + "\t" + Terminal.printable(paths) + "\n");
    }
  }

  @Override
  public void jobs(RemoteIterator<JobStatus> jobs) throws IOException {
    jobRow("ID", "KIND", "STATE", "STARTED", "USER", "PROGRESS", "PATH");
    while (jobs.hasNext()) {
      JobStatus job = jobs.next();
      String detail =
          job.failure()
              .map(JobStatus.Failure::message)
              .orElse(job.state() == JobStatus.State.RUNNING ? Formats.activity(job) : "");
      if (job.stall().isPresent()) {
        detail += (detail.isEmpty() ? "" : "; ") + Formats.stall(job, job.stall().get());
      }
      jobRow(
          Long.toString(job.id()),
          job.kind(),
          job.state().name(),
          Formats.time(job.startTime()),
          job.user(),
          Formats.progress(job),
          (job.path().isEmpty() ? "-" : job.path())
              + (detail.isEmpty() ? "" : " (" + detail + ")"));
    }
  }

  @Override
  public void verification(Verification found) throws IOException {
    for (String problem : found.problems()) {
      line(problem);
    }
    long unlisted = found.problemCount() - found.problems().size();
    if (unlisted > 0) {
      line("... and " + unlisted + " more");
    }
    for (String note : found.notes()) {
      line(note);
    }
    line(found.summary());
    line(
        found.problemCount() == 0
            ? "The invariants hold"
            : "Problems found: " + found.problemCount());
  }

  private static String relative(String path) {
    return path.isEmpty() ? "." : "./" + path;
  }

  private void snapshotRow(String taken, String exclusive, String holds, String path)
      throws IOException {
    line(String.format("%-20s  %10s  %-12s  %s", taken, exclusive, holds, path));
  }

  private void jobRow(String... cells) throws IOException {
    line(String.format("%-16s  %-8s  %-9s  %-20s  %-8s  %-13s  %s", (Object[]) cells));
  }

  private void line(String text) throws IOException {
    Report.print(terminal.out(), Terminal.printable(text) + "\n");
  }
}
