package dev.varve.bench;

import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.ChildJvm;
import dev.varve.bench.harness.Report;
import dev.varve.bench.harness.Samples;
import dev.varve.namenode.StoreFormatter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** Times the import of an Apache image in which each file has one block. */
final class ImportBenchmark {
  private ImportBenchmark() {}

  static void run(BenchSettings settings, Report report) throws Exception {
    Path directory = Files.createTempDirectory(settings.directory(), "import");
    Path nameDirectory = FsImageBuilder.ofFilesWithBlocks(directory, settings.files());
    String store = StoreFormatter.URL_KEY + "=" + BenchCluster.storeUrl(settings, directory);
    double seconds =
        Samples.secondsFor(
            () ->
                new ChildJvm(
                        directory,
                        directory.resolve("log"),
                        List.of("-Xmx256m"),
                        "dev.varve.tools.Hdfs",
                        "namenode",
                        "-D",
                        store,
                        "-D",
                        "hadoop.tmp.dir=" + directory,
                        "-import",
                        nameDirectory.toString(),
                        "-force")
                    .awaitSuccess());
    report.table(
        "Importing into " + ThroughputBenchmark.storeKind(settings) + ", on a 256 MB heap",
        "Files, of one block each",
        "Time");
    report.row(Report.count(settings.files()), Report.time(seconds));
  }
}
