package dev.varve.tools.admin;

import com.fasterxml.jackson.databind.JsonNode;
import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.Verification;
import dev.varve.client.protocol.SnapshotJson;
import java.io.IOException;
import java.util.function.Function;
import org.apache.hadoop.fs.RemoteIterator;

/** Prints exactly one JSON value on standard output. */
record JsonPrinter(Terminal terminal) implements ResultPrinter {
  @Override
  public void printNote(String text) {
    terminal.warn(text);
  }

  @Override
  public void printResult(String text, JsonNode json) throws IOException {
    printValue(json);
  }

  @Override
  public void printSnapshots(RemoteIterator<SnapshotInfo> snapshots) throws IOException {
    printArray(snapshots, SnapshotJson::snapshot);
  }

  @Override
  public void printChanges(RemoteIterator<Change> changes) throws IOException {
    printArray(changes, SnapshotJson::change);
  }

  @Override
  public void printJobs(RemoteIterator<JobStatus> jobs) throws IOException {
    printArray(jobs, SnapshotJson::job);
  }

  @Override
  public void printVerification(Verification found) throws IOException {
    printValue(SnapshotJson.verification(found));
  }

  private void printValue(JsonNode json) throws IOException {
    ResultPrinter.print(terminal.out(), SnapshotJson.write(json) + "\n");
  }

  /**
   * After an error the array is left unclosed, so that no parser takes a partial list for a
   * complete one.
   */
  private <T> void printArray(RemoteIterator<T> items, Function<T, JsonNode> toJson)
      throws IOException {
    ResultPrinter.print(terminal.out(), "[");
    String separator = "\n";
    while (items.hasNext()) {
      ResultPrinter.print(
          terminal.out(), separator + SnapshotJson.write(toJson.apply(items.next())));
      separator = ",\n";
    }
    ResultPrinter.print(terminal.out(), "\n]\n");
  }
}
