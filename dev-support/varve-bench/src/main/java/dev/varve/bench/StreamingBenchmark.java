package dev.varve.bench;

import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.Report;
import dev.varve.bench.harness.Samples;
import java.io.IOException;
import java.io.OutputStream;
import java.util.List;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/** Writes and reads a large file through the DataNode. */
final class StreamingBenchmark {
  private static final int MEGABYTES = 1_024;
  private static final Path FILE = new Path("/large-file");

  private StreamingBenchmark() {}

  static void run(BenchSettings settings, Report report) throws Exception {
    List<Samples> writes = List.of(new Samples(), new Samples());
    List<Samples> reads = List.of(new Samples(), new Samples());
    try (BenchCluster varve = BenchCluster.varve(settings, 1);
        BenchCluster apache = BenchCluster.apache(settings)) {
      for (int turn = 0; turn < 2 * (1 + settings.rounds()); turn++) {
        int index = (turn + turn / 2) % 2;
        FileSystem fs = (index == 0 ? varve : apache).fs();
        double writing = Samples.secondsFor(() -> write(fs));
        double reading = Samples.secondsFor(() -> read(fs));
        Workload.require(fs.delete(FILE, false));
        if (turn >= 2) {
          writes.get(index).add(MEGABYTES / writing);
          reads.get(index).add(MEGABYTES / reading);
        }
      }
    }
    report.table("A file of 1 GB, in MB/s", "Work", "Varve", "Apache", "Ratio");
    row(report, "write", writes);
    row(report, "read", reads);
  }

  private static void write(FileSystem fs) throws IOException {
    byte[] megabyte = new byte[1 << 20];
    try (OutputStream file = fs.create(FILE)) {
      for (int i = 0; i < MEGABYTES; i++) {
        file.write(megabyte);
      }
    }
  }

  private static void read(FileSystem fs) throws IOException {
    byte[] megabyte = new byte[1 << 20];
    try (FSDataInputStream file = fs.open(FILE)) {
      for (int i = 0; i < MEGABYTES; i++) {
        file.readFully(megabyte);
      }
    }
  }

  private static void row(Report report, String work, List<Samples> rates) throws IOException {
    report.row(
        work,
        rates.get(0).withSpread(),
        rates.get(1).withSpread(),
        Report.ratio(rates.get(0).median() / rates.get(1).median()));
  }
}
