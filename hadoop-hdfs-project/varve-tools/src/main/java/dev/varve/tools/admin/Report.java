package dev.varve.tools.admin;

import com.fasterxml.jackson.databind.JsonNode;
import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.Verification;
import java.io.IOException;
import java.io.PrintStream;
import org.apache.hadoop.fs.RemoteIterator;

/**
 * Prints a command's outcome. Lists are printed as they arrive, so their length costs no memory.
 */
interface Report {
  /** Something that a person should know before the command ends. */
  void note(String text) throws IOException;

  /** The outcome of a command, in both of its forms. */
  void result(String text, JsonNode json) throws IOException;

  void snapshots(RemoteIterator<SnapshotInfo> snapshots) throws IOException;

  void changes(RemoteIterator<Change> changes) throws IOException;

  void jobs(RemoteIterator<JobStatus> jobs) throws IOException;

  void verification(Verification found) throws IOException;

  /** A PrintStream hides a full disk or a closed pipe, and a cut report must not pass for whole. */
  static void print(PrintStream out, String text) throws IOException {
    out.print(text);
    if (out.checkError()) {
      throw new IOException("Cannot write to standard output");
    }
  }
}
