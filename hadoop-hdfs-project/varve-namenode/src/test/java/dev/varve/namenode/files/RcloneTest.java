package dev.varve.namenode.files;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.Assume.assumeTrue;

import dev.varve.client.SnapshotAdmin;
import dev.varve.namenode.TestCluster;
import java.io.File;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.SafeModeAction;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.junit.AfterClass;
import org.junit.BeforeClass;
import org.junit.ClassRule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** rclone reads through the Go client, which hands on every byte that a DataNode sends. */
public class RcloneTest {
  @ClassRule public static final TemporaryFolder FOLDER = new TemporaryFolder();
  private static TestCluster cluster;
  private static DistributedFileSystem fs;
  private static SnapshotAdmin snapshots;

  @BeforeClass
  public static void start() throws Exception {
    assumeTrue(
        "rclone is not on the PATH",
        new ProcessBuilder("sh", "-c", "command -v rclone").start().waitFor() == 0);
    cluster = TestCluster.builder().nameNodes(2).dataNodes(3).start();
    fs = cluster.fs();
    snapshots = SnapshotAdmin.connect(fs);
  }

  @AfterClass
  public static void stop() throws IOException {
    if (cluster != null) {
      snapshots.close();
      cluster.verifyAndClose();
    }
  }

  @Test
  public void truncatedFile() throws Exception {
    Path file = write("/truncated", "abcd-EFGH");

    assertThat(fs.truncate(file, 4)).isTrue();

    assertThat(cat("/truncated")).isEqualTo("abcd");
    assertThat(fs.getFileChecksum(file)).isEqualTo(fs.getFileChecksum(write("/same", "abcd")));
  }

  /** Too large to pass through the NameNode. Another file is truncated at a chunk boundary. */
  @Test
  public void largeTruncatedFiles() throws Exception {
    String text = "0123456789".repeat(500_000);
    fs.truncate(write("/large", text), 4_999_999);
    fs.truncate(write("/aligned", text), 4_999_680);

    assertThat(cat("/large").equals(text.substring(0, 4_999_999))).isTrue();
    assertThat(cat("/aligned").equals(text.substring(0, 4_999_680))).isTrue();
  }

  @Test
  public void joinedFiles() throws Exception {
    Path target = write("/joined/a", "abcd-EFGH");
    Path source = write("/joined/b", "1234-5678");
    fs.truncate(target, 4);
    fs.truncate(source, 3);

    fs.concat(target, new Path[] {source, write("/joined/c", "!")});

    assertThat(cat("/joined/a")).isEqualTo("abcd123!");
  }

  @Test
  public void cloneOfAFileThatWasAppendedTo() throws Exception {
    Path file = write("/grown/f", "abcd");
    snapshots.create(file.getParent(), "s");
    append(file, "-EFGH");

    snapshots.startClone(file.getParent(), "s", new Path("/grown-clone")).await();

    assertThat(cat("/grown-clone/f")).isEqualTo("abcd");
    assertThat(cat("/grown/f")).isEqualTo("abcd-EFGH");
  }

  @Test
  public void appendLeavesTheBlockOfACloneAsItWasAndAddsNoBlock() throws Exception {
    String text = "0123456789".repeat(30_000);
    Path file = write("/shared/f", text);
    snapshots.create(file.getParent(), "s");
    snapshots.startClone(file.getParent(), "s", new Path("/shared-clone")).await();
    ExtendedBlock shared = fs.getClient().getLocatedBlocks("/shared-clone/f", 0).get(0).getBlock();

    append(file, "-EFGH");

    assertThat(cluster.dataNode(0).getFSDataset().getLength(shared)).isEqualTo(text.length());
    assertThat(fs.getFileBlockLocations(file, 0, Long.MAX_VALUE)).hasSize(1);
    assertThat(cat("/shared-clone/f").equals(text)).isTrue();
    assertThat(cat("/shared/f").equals(text + "-EFGH")).isTrue();
  }

  @Test
  public void cloneOfAFileThatIsStillBeingWritten() throws Exception {
    Path file = write("/open/f", "abcd");
    snapshots.create(file.getParent(), "s");
    try (FSDataOutputStream out = fs.append(file)) {
      out.writeBytes("-EFGH");
      out.hflush();
      snapshots.startClone(file.getParent(), "s", new Path("/open-clone")).await();

      assertThat(cat("/open-clone/f")).isEqualTo("abcd");
      out.writeBytes("-IJ");
    }
    assertThat(cat("/open/f")).isEqualTo("abcd-EFGH-IJ");
  }

  @Test
  public void rolledBackFile() throws Exception {
    Path file = write("/back/f", "abcd");
    snapshots.create(file.getParent(), "s");
    append(file, "-EFGH");

    snapshots.startRollback(file.getParent(), "s").await();

    assertThat(cat("/back/f")).isEqualTo("abcd");
    append(file, "!");
    assertThat(cat("/back/f")).isEqualTo("abcd!");
  }

  @Test
  public void inSafeModeItGetsAnErrorAndNoWrongBytes() throws Exception {
    fs.truncate(write("/safe", "abcd-EFGH"), 4);
    fs.setSafeMode(SafeModeAction.ENTER);
    try {
      assertThatThrownBy(() -> cat("/safe")).hasMessageContaining("RetriableException");
      try (InputStream in = fs.open(new Path("/safe"))) {
        assertThat(in).hasContent("abcd");
      }
    } finally {
      fs.setSafeMode(SafeModeAction.LEAVE);
    }
    assertThat(cat("/safe")).isEqualTo("abcd");
  }

  private static Path write(String path, String text) throws IOException {
    try (FSDataOutputStream out = fs.create(new Path(path))) {
      out.writeBytes(text);
    }
    return new Path(path);
  }

  private static void append(Path file, String text) throws IOException {
    try (FSDataOutputStream out = fs.append(file)) {
      out.writeBytes(text);
    }
  }

  private static String cat(String path) throws Exception {
    File errors = FOLDER.newFile();
    Process rclone =
        new ProcessBuilder(
                "rclone",
                "cat",
                "--config=" + FOLDER.newFile(),
                "--retries=1",
                "--low-level-retries=1",
                "--hdfs-namenode=" + cluster.uri(1).getAuthority(),
                "--hdfs-username=" + System.getProperty("user.name"),
                ":hdfs:" + path)
            .redirectError(errors)
            .start();
    String output = new String(rclone.getInputStream().readAllBytes(), UTF_8);
    if (rclone.waitFor() != 0) {
      throw new IOException(Files.readString(errors.toPath()));
    }
    return output;
  }
}
