package dev.varve.namenode;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.varve.client.Change;
import dev.varve.client.protocol.ChangeRecord;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffReportEntry;

/** Diffs as stock clients get them. */
public final class StockDiffs {
  private StockDiffs() {}

  /** Put together by the client's own generator, unless one side is the present. */
  public static SnapshotDiffReport paged(ClientProtocol files, String path, String from, String to)
      throws IOException {
    return DFSUtilClient.getSnapshotDiffReport(
        path, from, to, files::getSnapshotDiffReport, files::getSnapshotDiffReportListing);
  }

  /** In the form of {@link PagedAnswers#lines}. */
  public static List<String> lines(SnapshotDiffReport report) {
    return PagedAnswers.lines(report.getDiffList().stream().map(StockDiffs::change).toList());
  }

  private static Change change(DiffReportEntry entry) {
    return new ChangeRecord(
        entry.getType(),
        new String(entry.getSourcePath(), UTF_8),
        Optional.ofNullable(entry.getTargetPath()).map(target -> new String(target, UTF_8)));
  }
}
