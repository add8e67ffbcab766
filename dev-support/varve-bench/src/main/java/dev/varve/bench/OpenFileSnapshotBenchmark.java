package dev.varve.bench;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.io.Closer;
import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.Report;
import dev.varve.bench.harness.Samples;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;

/**
 * What it costs to take a snapshot while files are being written, beneath its root or elsewhere.
 */
final class OpenFileSnapshotBenchmark {
  private static final List<Integer> OPEN_FILES = List.of(0, 100, 1_000);
  private static final int WARM_UP = 10;
  private static final int TIMED = 20;

  /** A DataNode sets a whole block aside for each open file. */
  private static final long BLOCK_SIZE = 1 << 20;

  private OpenFileSnapshotBenchmark() {}

  static void run(BenchSettings settings, Report report) throws Exception {
    try (BenchCluster varve = BenchCluster.varve(settings, 1);
        Closer streams = Closer.create()) {
      SnapshotBenchmark.takeMany(varve, "/warm", 2_000);
      Workload.mkdirs(varve.clientProtocol(0), "/busy");
      varve.clientProtocol(0).allowSnapshot("/busy");
      report.table(
          "Taking a snapshot while files are open, %d times".formatted(TIMED),
          "Open files",
          "Of their root, first",
          "Median",
          "Slowest",
          "Of another root, median");
      List<FSDataOutputStream> open = new ArrayList<>();
      for (int count : OPEN_FILES) {
        while (open.size() < count) {
          // As in HBase, each few files have a directory of their own.
          Path file = new Path("/busy/%d/%d".formatted(open.size() / 4, open.size()));
          open.add(
              streams.register(
                  varve.fs().createFile(file).recursive().blockSize(BLOCK_SIZE).build()));
        }
        flushMore(open); // The first flush of a block reports its length.
        List<Double> seconds = new ArrayList<>();
        for (int i = 0; i < WARM_UP + TIMED; i++) {
          seconds.add(takeAfterFlushing(varve, open, count + "-" + i));
        }
        List<Double> timed = seconds.stream().skip(WARM_UP).sorted().toList();
        report.row(
            Report.count(count),
            Report.time(seconds.get(0)),
            Report.time(timed.get(TIMED / 2)),
            Report.time(timed.get(TIMED - 1)),
            Report.time(SnapshotBenchmark.takeMany(varve, "/quiet", TIMED)));
      }
    }
  }

  /** Returns the seconds that the snapshot took, and checks that it lacks no byte. */
  private static double takeAfterFlushing(
      BenchCluster varve, List<FSDataOutputStream> open, String name) throws Exception {
    flushMore(open);
    double seconds =
        Samples.secondsFor(() -> varve.clientProtocol(0).createSnapshot("/busy", name));
    long flushed = open.stream().mapToLong(FSDataOutputStream::getPos).sum();
    long inSnapshot =
        varve.clientProtocol(0).getContentSummary("/busy/.snapshot/" + name).getLength();
    checkState(
        inSnapshot == flushed, "the snapshot has %s of %s flushed bytes", inSnapshot, flushed);
    return seconds;
  }

  private static void flushMore(List<FSDataOutputStream> open) throws IOException {
    for (FSDataOutputStream out : open) {
      out.write(new byte[100]);
      out.hflush();
    }
  }
}
