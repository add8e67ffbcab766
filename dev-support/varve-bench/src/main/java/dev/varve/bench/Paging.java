package dev.varve.bench;

import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReportListing;

/** Times the calls that answer a page at a time. Some take Apache minutes, and are cut off. */
final class Paging {
  private static final Duration PATIENCE = Duration.ofSeconds(30);

  /** How long it took, and how many entries had come by the end or when it was cut off. */
  record Result(double seconds, int entries, boolean isWhole) {
    Figure figure() {
      return isWhole
          ? Figure.ofTime(seconds)
          : Figure.ofText(
              "over %s, with %s entries by then"
                  .formatted(Report.time(seconds), Report.count(entries)));
    }
  }

  private final long start = System.nanoTime();
  private int entries;

  private Paging() {}

  static Result list(ClientProtocol files, String directory) throws IOException {
    Paging paging = new Paging();
    byte[] after = HdfsFileStatus.EMPTY_NAME;
    DirectoryListing page;
    do {
      page = files.getListing(directory, after, false);
      paging.entries += page.getPartialListing().length;
      after = page.getLastName();
    } while (page.hasMore() && paging.isPatient());
    return paging.end(!page.hasMore());
  }

  /** Makes the calls that the stock client makes for a diff between two snapshots. */
  static Result diff(ClientProtocol files, String root, String from, String to) throws IOException {
    Paging paging = new Paging();
    byte[] path = new byte[0];
    int index = -1;
    boolean isWhole;
    do {
      SnapshotDiffReportListing page =
          files.getSnapshotDiffReportListing(root, from, to, path, index);
      paging.entries +=
          page.getModifyList().size() + page.getCreateList().size() + page.getDeleteList().size();
      path = page.getLastPath();
      index = page.getLastIndex();
      isWhole = path.length == 0 && index == -1;
    } while (!isWhole && paging.isPatient());
    return paging.end(isWhole);
  }

  private boolean isPatient() {
    return System.nanoTime() - start < PATIENCE.toNanos();
  }

  private Result end(boolean isWhole) {
    return new Result((System.nanoTime() - start) / 1e9, entries, isWhole);
  }
}
