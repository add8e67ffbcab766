package dev.varve.bench;

import dev.varve.namenode.StoreFormat;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** Times the import of an Apache image in which each file has one block. */
final class Import {
  private Import() {}

  static void run(Settings settings, Report report) throws Exception {
    Path directory = Files.createTempDirectory(settings.directory(), "import");
    Path names = Images.ofFilesWithBlocks(directory, settings.files());
    String store = StoreFormat.URL_KEY + "=" + Cluster.storeUrl(settings, directory);
    double seconds =
        Samples.secondsFor(
            () ->
                new Child(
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
                        names.toString(),
                        "-force")
                    .awaitSuccess());
    report.table(
        "Importing into " + Rates.kindOf(settings) + ", on a 256 MB heap",
        "Files, of one block each",
        "Time");
    report.row(Report.count(settings.files()), Report.time(seconds));
  }
}
