package dev.varve.bench;

import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReportListing;

/** Times the calls that answer a page at a time. Some take Apache minutes, and are cut off. */
final class PagedCallTimer {
  private static final Duration TIME_LIMIT = Duration.ofSeconds(30);

  /** How long it took, and how many entries had come by the end or when it was cut off. */
  record Result(double seconds, int entries, boolean isComplete) {
    Measurement measurement() {
      return isComplete
          ? Measurement.ofTime(seconds)
          : Measurement.ofText(
              "over %s, with %s entries by then"
                  .formatted(Report.time(seconds), Report.count(entries)));
    }
  }

  private final long start = System.nanoTime();
  private int entries;

  private PagedCallTimer() {}

  static Result list(ClientProtocol namenode, String directory) throws IOException {
    PagedCallTimer timer = new PagedCallTimer();
    byte[] after = HdfsFileStatus.EMPTY_NAME;
    DirectoryListing page;
    do {
      page = namenode.getListing(directory, after, false);
      timer.entries += page.getPartialListing().length;
      after = page.getLastName();
    } while (page.hasMore() && timer.hasTimeLeft());
    return timer.end(!page.hasMore());
  }

  /** Makes the calls that the stock client makes for a diff between two snapshots. */
  static Result diff(ClientProtocol namenode, String root, String from, String to)
      throws IOException {
    PagedCallTimer timer = new PagedCallTimer();
    byte[] path = new byte[0];
    int index = -1;
    boolean isComplete;
    do {
      SnapshotDiffReportListing page =
          namenode.getSnapshotDiffReportListing(root, from, to, path, index);
      timer.entries +=
          page.getModifyList().size() + page.getCreateList().size() + page.getDeleteList().size();
      path = page.getLastPath();
      index = page.getLastIndex();
      isComplete = path.length == 0 && index == -1;
    } while (!isComplete && timer.hasTimeLeft());
    return timer.end(isComplete);
  }

  private boolean hasTimeLeft() {
    return System.nanoTime() - start < TIME_LIMIT.toNanos();
  }

  private Result end(boolean isComplete) {
    return new Result((System.nanoTime() - start) / 1e9, entries, isComplete);
  }
}
