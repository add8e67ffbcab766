package dev.varve.tools.admin;

import com.fasterxml.jackson.databind.JsonNode;
import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.Verification;
import dev.varve.client.protocol.Json;
import java.io.IOException;
import java.util.function.Function;
import org.apache.hadoop.fs.RemoteIterator;

/** Prints exactly one JSON value on standard output. */
record JsonReport(Terminal terminal) implements Report {
  @Override
  public void note(String text) {
    terminal.warn(text);
  }

  @Override
  public void result(String text, JsonNode json) throws IOException {
    value(json);
  }

  @Override
  public void snapshots(RemoteIterator<SnapshotInfo> snapshots) throws IOException {
    array(snapshots, Json::snapshot);
  }

  @Override
  public void changes(RemoteIterator<Change> changes) throws IOException {
    array(changes, Json::change);
  }

  @Override
  public void jobs(RemoteIterator<JobStatus> jobs) throws IOException {
    array(jobs, Json::job);
  }

  @Override
  public void verification(Verification found) throws IOException {
    value(Json.verification(found));
  }

  private void value(JsonNode json) throws IOException {
    Report.print(terminal.out(), Json.write(json) + "\n");
  }

  /**
   * After an error the array is left unclosed, so that no parser takes a partial list for a
   * complete one.
   */
  private <T> void array(RemoteIterator<T> items, Function<T, JsonNode> toJson) throws IOException {
    Report.print(terminal.out(), "[");
    String separator = "\n";
    while (items.hasNext()) {
      Report.print(terminal.out(), separator + Json.write(toJson.apply(items.next())));
      separator = ",\n";
    }
    Report.print(terminal.out(), "\n]\n");
  }
}
