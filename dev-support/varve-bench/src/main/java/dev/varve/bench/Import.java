package dev.varve.bench;

import dev.varve.namenode.StoreFormat;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;

/** Times the import of an Apache image in which each file has one block. */
final class Import {
  private static final String EDITS_MAKER = "org.apache.hadoop.hdfs.server.namenode.CreateEditsLog";

  private Import() {}

  static void run(Settings settings, Report report) throws Exception {
    Path directory = Files.createTempDirectory(settings.directory(), "import");
    Path log = directory.resolve("log");
    Path names = directory.resolve("name");
    Configuration conf = new HdfsConfiguration();
    conf.set(FileSystem.FS_DEFAULT_NAME_KEY, "hdfs://127.0.0.1:0");
    conf.set(DFSConfigKeys.DFS_NAMENODE_HTTP_ADDRESS_KEY, "127.0.0.1:0");
    conf.set(DFSConfigKeys.DFS_NAMENODE_NAME_DIR_KEY, "file:" + names);
    DefaultMetricsSystem.setMiniClusterMode(
        true); // Formatting and serving register the same metrics.
    NameNode.format(conf);

    // Apache's tool writes the edit log of the files far sooner than clients could.
    Path edits = directory.resolve("edits");
    new Child(
            directory,
            log,
            List.of(),
            EDITS_MAKER,
            "-f",
            Integer.toString(settings.files()),
            "1073741825",
            "1",
            "-d",
            edits.toString())
        .awaitSuccess();
    try (DirectoryStream<Path> segments = Files.newDirectoryStream(edits, "edits_*")) {
      for (Path segment : segments) {
        Files.move(segment, names.resolve("current").resolve(segment.getFileName()));
      }
    }
    NameNode apache = NameNode.createNameNode(new String[0], conf);
    apache.getRpcServer().setSafeMode(HdfsConstants.SafeModeAction.SAFEMODE_ENTER, false);
    apache.getRpcServer().saveNamespace(0, 0);
    apache.stop();

    String store = StoreFormat.URL_KEY + "=" + Cluster.storeUrl(settings, directory);
    double seconds =
        Samples.secondsFor(
            () ->
                new Child(
                        directory,
                        log,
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
