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
interface ResultPrinter {
  /** Prints a message that the user should see before the command ends. */
  void printNote(String text) throws IOException;

  /** Prints a command's result, as either the text or the JSON. */
  void printResult(String text, JsonNode json) throws IOException;

  void printSnapshots(RemoteIterator<SnapshotInfo> snapshots) throws IOException;

  void printChanges(RemoteIterator<Change> changes) throws IOException;

  void printJobs(RemoteIterator<JobStatus> jobs) throws IOException;

  void printVerification(Verification found) throws IOException;

  /**
   * Prints, and throws if that fails. A PrintStream hides a full disk or a closed pipe, and
   * truncated output must not look like success.
   */
  static void print(PrintStream out, String text) throws IOException {
    out.print(text);
    if (out.checkError()) {
      throw new IOException("Cannot write to standard output");
    }
  }
}
