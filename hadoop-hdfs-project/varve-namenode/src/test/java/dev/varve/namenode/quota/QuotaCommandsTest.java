package dev.varve.namenode.quota;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Await;
import dev.varve.namenode.TestCluster;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.io.PrintStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.FsShell;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.DSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;
import org.junit.Test;

/** The stock commands and client, over RPC and with a real DataNode. */
public class QuotaCommandsTest {
  private static final Path DIRECTORY = new Path("/dir1");

  @Test
  public void stockCommandsSetMeetAndReportQuotas() throws Exception {
    try (TestCluster cluster =
        TestCluster.builder()
            .nameNodes(2)
            .set("dfs.blocksize", 1024)
            .set("dfs.replication", 1)
            .start()) {
      DistributedFileSystem fs = cluster.fs(0);
      DistributedFileSystem other = cluster.fs(1);
      fs.mkdirs(DIRECTORY);
      run(cluster, new DFSAdmin(), "-setSpaceQuota", "2k", "/dir1");
      run(cluster, new DFSAdmin(), "-setQuota", "3", "/dir1");
      write(fs, "kept", 1_500);
      fs.allowSnapshot(DIRECTORY);
      fs.createSnapshot(DIRECTORY, "s");
      fs.delete(new Path(DIRECTORY, "kept"), false);

      assertThatThrownBy(() -> write(other, "more", 1))
          .isInstanceOf(DSQuotaExceededException.class)
          .hasMessageContaining("The DiskSpace quota of /dir1 is exceeded: quota = 2048 B = 2 KB");
      assertThatThrownBy(() -> other.mkdirs(new Path(DIRECTORY, "sub")))
          .isInstanceOf(NSQuotaExceededException.class);
      assertThat(shell(cluster, "-count", "-u", "/dir1")).isEqualTo("3 0 2048 548 /dir1");
      assertThat(shell(cluster, "-count", "/dir1")).isEqualTo("1 2 1500 /dir1");
      assertThat(shell(cluster, "-count", "-x", "/dir1")).isEqualTo("1 1 0 /dir1");
      assertThat(shell(cluster, "-du", "-s", "/dir1")).isEqualTo("1500 1500 /dir1");
      assertThat(shell(cluster, "-du", "-s", "-x", "/dir1")).isEqualTo("0 0 /dir1");

      fs.deleteSnapshot(DIRECTORY, "s");
      Await.until(
          "the space is free", () -> other.getQuotaUsage(DIRECTORY).getSpaceConsumed() == 0);
      write(other, "again", 2_048);
      cluster.verify();
    }
  }

  private static void write(FileSystem fs, String name, int length) throws IOException {
    try (OutputStream out = fs.create(new Path(DIRECTORY, name))) {
      out.write(new byte[length]);
    }
  }

  private static String shell(TestCluster cluster, String... arguments) throws Exception {
    return run(cluster, new FsShell(), arguments).strip().replaceAll("\\s+", " ");
  }

  private static String run(TestCluster cluster, Tool tool, String... arguments) throws Exception {
    ByteArrayOutputStream printed = new ByteArrayOutputStream();
    PrintStream usual = System.out;
    System.setOut(new PrintStream(printed, true, UTF_8));
    try {
      assertThat(ToolRunner.run(cluster.conf(), tool, arguments)).isZero();
    } finally {
      System.setOut(usual);
      FileSystem.get(cluster.conf()).close();
    }
    return printed.toString(UTF_8);
  }
}
