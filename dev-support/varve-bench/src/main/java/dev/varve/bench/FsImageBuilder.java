package dev.varve.bench;

import dev.varve.bench.harness.ChildJvm;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.IOException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.server.namenode.EditLogFileOutputStream;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;

/** Makes name directories of Apache HDFS with many files, far sooner than clients could. */
final class FsImageBuilder {
  private static final String EDITS_MAKER = "org.apache.hadoop.hdfs.server.namenode.CreateEditsLog";

  private interface Populator {
    void fill(ClientProtocol namenode) throws IOException;
  }

  private FsImageBuilder() {}

  /** An image with one directory of empty, numbered files. */
  static Path ofOneDirectory(Path scratch, String directory, int count) throws IOException {
    Path nameDirectory = format(scratch);
    save(
        nameDirectory,
        namenode -> {
          Workload.mkdirs(namenode, directory);
          for (int number = 0; number < count; number++) {
            Workload.create(namenode, directory + DirectoryChanges.fileName(number));
          }
        });
    return nameDirectory;
  }

  /** An image of a tree in which each file has one block. */
  static Path ofFilesWithBlocks(Path scratch, int count) throws Exception {
    Path nameDirectory = format(scratch);
    Path edits = scratch.resolve("edits");
    new ChildJvm(
            scratch,
            scratch.resolve("log"),
            List.of(),
            EDITS_MAKER,
            "-f",
            Integer.toString(count),
            "1073741825",
            "1",
            "-d",
            edits.toString())
        .awaitSuccess();
    try (DirectoryStream<Path> segments = Files.newDirectoryStream(edits, "edits_*")) {
      for (Path segment : segments) {
        Files.move(segment, nameDirectory.resolve("current").resolve(segment.getFileName()));
      }
    }
    save(nameDirectory, namenode -> {});
    return nameDirectory;
  }

  private static Path format(Path scratch) throws IOException {
    Path nameDirectory = scratch.resolve("name");
    // Formatting and serving register the same metrics.
    DefaultMetricsSystem.setMiniClusterMode(true);
    // This affects only this process, whose NameNodes are never timed.
    EditLogFileOutputStream.setShouldSkipFsyncForTesting(true);
    NameNode.format(configuration(nameDirectory));
    return nameDirectory;
  }

  private static void save(Path nameDirectory, Populator populator) throws IOException {
    NameNode apache = NameNode.createNameNode(new String[0], configuration(nameDirectory));
    try {
      populator.fill(apache.getRpcServer());
      apache.getRpcServer().setSafeMode(HdfsConstants.SafeModeAction.SAFEMODE_ENTER, false);
      apache.getRpcServer().saveNamespace(0, 0);
    } finally {
      apache.stop();
    }
  }

  private static Configuration configuration(Path nameDirectory) {
    Configuration conf = new HdfsConfiguration();
    conf.set(FileSystem.FS_DEFAULT_NAME_KEY, "hdfs://" + ClusterLayout.HOST + ":0");
    conf.set(DFSConfigKeys.DFS_NAMENODE_HTTP_ADDRESS_KEY, ClusterLayout.HOST + ":0");
    conf.set(DFSConfigKeys.DFS_NAMENODE_NAME_DIR_KEY, "file:" + nameDirectory);
    conf.setBoolean(DFSConfigKeys.DFS_NAMENODE_EDITS_ASYNC_LOGGING, false);
    conf.setInt(
        DFSConfigKeys.DFS_NAMENODE_MAX_DIRECTORY_ITEMS_KEY, BenchCluster.MAX_DIRECTORY_ITEMS);
    return conf;
  }
}
