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

/** Prints plain text. Every line is escaped with {@link Terminal#escape}. */
record TextPrinter(Terminal terminal) implements ResultPrinter {
  @Override
  public void printNote(String text) throws IOException {
    printLine(text);
  }

  @Override
  public void printResult(String text, JsonNode json) throws IOException {
    printLine(text);
  }

  @Override
  public void printSnapshots(RemoteIterator<SnapshotInfo> snapshots) throws IOException {
    printSnapshotRow("TAKEN", "EXCLUSIVE", "HOLDS", "SNAPSHOT");
    Path previousRoot = null;
    while (snapshots.hasNext()) {
      SnapshotInfo snapshot = snapshots.next();
      if (!snapshot.root().equals(previousRoot) && snapshot.rootSchedule().isPresent()) {
        Schedule schedule = snapshot.rootSchedule().get();
        printLine(
            "Schedule of "
                + snapshot.root()
                + ": "
                + TextFormats.schedule(schedule.period(), schedule.keep()));
      }
      previousRoot = snapshot.root();
      printSnapshotRow(
          TextFormats.time(snapshot.creationTime()),
          TextFormats.bytes(snapshot.exclusiveBytes()),
          snapshot.holds().isEmpty() ? "-" : String.join(",", snapshot.holds()),
          snapshot.path()
              + (snapshot.scheduled() ? " (scheduled)" : "")
              + snapshot
                  .unconfirmedFiles()
                  .map(files -> " (" + TextFormats.unconfirmed(files) + " unconfirmed)")
                  .orElse(""));
    }
  }

  /** The lines of {@code hdfs snapshotDiff}. */
  @Override
  public void printChanges(RemoteIterator<Change> changes) throws IOException {
    while (changes.hasNext()) {
      Change change = changes.next();
      String paths =
          relative(change.source())
              + change.target().map(target -> " -> " + relative(target)).orElse("");
      ResultPrinter.print(
          terminal.out(), change.type().getLabel() + "\t" + Terminal.escape(paths) + "\n");
    }
  }

  @Override
  public void printJobs(RemoteIterator<JobStatus> jobs) throws IOException {
    printJobRow("ID", "KIND", "STATE", "STARTED", "USER", "PROGRESS", "PATH");
    while (jobs.hasNext()) {
      JobStatus job = jobs.next();
      String detail =
          job.failure()
              .map(JobStatus.Failure::message)
              .orElse(job.state() == JobStatus.State.RUNNING ? TextFormats.activity(job) : "");
      if (job.stall().isPresent()) {
        detail += (detail.isEmpty() ? "" : "; ") + TextFormats.stall(job, job.stall().get());
      }
      printJobRow(
          Long.toString(job.id()),
          job.kind(),
          job.state().name(),
          TextFormats.time(job.startTime()),
          job.user(),
          TextFormats.progress(job),
          (job.path().isEmpty() ? "-" : job.path())
              + (detail.isEmpty() ? "" : " (" + detail + ")"));
    }
  }

  @Override
  public void printVerification(Verification found) throws IOException {
    for (String problem : found.problems()) {
      printLine(problem);
    }
    long unlisted = found.problemCount() - found.problems().size();
    if (unlisted > 0) {
      printLine("... and " + unlisted + " more");
    }
    for (String note : found.notes()) {
      printLine(note);
    }
    printLine(found.summary());
    printLine(
        found.problemCount() == 0
            ? "The invariants hold"
            : "Problems found: " + found.problemCount());
  }

  private static String relative(String path) {
    return path.isEmpty() ? "." : "./" + path;
  }

  private void printSnapshotRow(String taken, String exclusive, String holds, String path)
      throws IOException {
    printLine(String.format("%-20s  %10s  %-12s  %s", taken, exclusive, holds, path));
  }

  private void printJobRow(String... cells) throws IOException {
    printLine(String.format("%-16s  %-8s  %-9s  %-20s  %-8s  %-13s  %s", (Object[]) cells));
  }

  private void printLine(String text) throws IOException {
    ResultPrinter.print(terminal.out(), Terminal.escape(text) + "\n");
  }
}
