package dev.varve.namenode.http;

import static dev.varve.namenode.http.TextFiles.write;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.blocks.BlockInspector;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.nio.file.Files;
import java.util.List;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.tools.DFSck;
import org.apache.hadoop.util.ToolRunner;
import org.junit.AfterClass;
import org.junit.BeforeClass;
import org.junit.Test;

/** Runs the stock tool. */
public class FsckTest {
  private static TestCluster cluster;
  private static DistributedFileSystem fs;

  @BeforeClass
  public static void start() throws Exception {
    cluster = TestCluster.builder().racks("/r1", "/r2").set("dfs.ls.limit", 3).start();
    fs = cluster.fs();
  }

  @AfterClass
  public static void stop() throws IOException {
    cluster.close();
  }

  @Test
  public void summarisesASoundTree() throws Exception {
    for (int i = 0; i < 5; i++) {
      write(fs, new Path("/sound/d/f" + i), "0123456789");
    }
    write(fs, new Path("/sound/line\nbreak"), "");
    assertThat(expect(0, "/sound"))
        .contains(
            "Status: HEALTHY",
            "Number of data-nodes:\t2",
            "Number of racks:\t\t2",
            "Total dirs:\t\t\t2",
            "Total size:\t50 B",
            "Total files:\t6",
            "Total blocks (validated):\t5 (avg. block size 10 B)",
            "Average block replication:\t2.0")
        .doesNotContain("/sound/d/f0")
        .endsWith("The filesystem under path '/sound' is HEALTHY\n");
    assertThat(expect(0, "/sound", "-files", "-blocks", "-locations"))
        .contains(
            "/sound/d <dir>",
            "/sound/d/f4 10 bytes, replicated: replication=2, 1 block(s):  OK",
            "/sound/line\\u000abreak 0 bytes",
            "0. "
                + blockOf("/sound/d/f4").getBlock()
                + " len=10 Live_repl=2  [DatanodeInfoWithStorage[");
    assertThat(expect(0, "/sound/d/f0", "-files", "-blocks", "-racks", "-replicaDetails"))
        .containsPattern("/r1/127.0.0.1:\\d+\\(LIVE\\)")
        .containsPattern("/r2/127.0.0.1:\\d+\\(LIVE\\)");
  }

  @Test
  public void reportsTooFewReplicas() throws Exception {
    write(fs, new Path("/few"), "data");
    fs.setReplication(new Path("/few"), (short) 4);
    assertThat(expect(0, "/few"))
        .contains(
            "Target Replicas is 4 but found 2 live replica(s)",
            "Under-replicated blocks:\t1 (100.0 %)",
            "Missing replicas:\t\t2 (50.0 %)");
  }

  @Test
  public void checksOpenFilesOnlyIfAsked() throws Exception {
    try (FSDataOutputStream out = fs.create(new Path("/open/f"))) {
      out.write(1);
      out.hflush();
      assertThat(expect(0, "/open")).contains("Total files:\t0 (Files currently being written: 1)");
      assertThat(expect(0, "/open", "-openforwrite", "-files", "-blocks"))
          .contains("1 block(s), OPENFORWRITE:", "Under Construction Block", "Expected_repl=2");
    }
  }

  @Test
  public void findsAndDeletesCorruptFilesButLeavesSnapshots() throws Exception {
    write(fs, new Path("/bad/f"), "data");
    write(fs, new Path("/bad/good"), "data");
    fs.allowSnapshot(new Path("/bad"));
    fs.createSnapshot(new Path("/bad"), "s");
    String block = corrupt("/bad/f");

    assertThat(expect(1, "/bad"))
        .contains("/bad/f: CORRUPT 1 blocks of total size 4 B.", "CORRUPT FILES:\t1")
        .endsWith("is CORRUPT\n");
    assertThat(expect(-1, "/bad", "-list-corruptfileblocks", "-includeSnapshots"))
        .contains(block + "\t/bad/f", block + "\t/bad/.snapshot/s/f", "has 2 CORRUPT blocks");
    assertThat(expect(0, "/bad/good", "-list-corruptfileblocks")).contains("has 0 CORRUPT blocks");
    assertThat(expect(1, "-blockId", block))
        .contains("Block belongs to: /bad/f", "No. of corrupted Replica: 2");

    assertThat(expect(-1, "/bad", "-move", "-delete")).contains("has no -move");
    assertThat(fs.exists(new Path("/bad/f"))).isTrue();
    assertThat(expect(1, "/bad", "-delete")).contains("/bad/f: deleted");
    assertThat(fs.listStatus(new Path("/bad")))
        .extracting(file -> file.getPath().getName())
        .containsExactly("good");
    expect(0, "/bad");
    assertThat(expect(1, "/bad", "-includeSnapshots")).contains("/bad/.snapshot/s/f: CORRUPT");
  }

  @Test
  public void deleteSparesAFileThatReadsRightAgain() throws Exception {
    write(fs, new Path("/passing/f"), "data");
    corrupt("/passing/f");
    overwriteReplicas("/passing/f", "data");

    ToolRunner.run(new DFSck(cluster.conf(), System.out), new String[] {"/passing", "-delete"});

    assertThat(expect(0, "/passing")).contains("Total files:\t1");
  }

  @Test
  public void replicaThatHasLostItsChecksumsDoesNotPassForSound() throws Exception {
    write(fs, new Path("/unchecked/f"), "data");
    corrupt("/unchecked/f");
    ExtendedBlock block = blockOf("/unchecked/f").getBlock();
    for (int node = 0; node < 2; node++) {
      Files.delete(
          cluster.replicaFile(node, block).resolveSibling(block.getLocalBlock() + ".meta"));
    }

    assertThat(expect(1, "/unchecked", "-delete")).contains("/unchecked/f: deleted");
  }

  @Test
  public void damageInASnapshotNeverDeletesTheLiveFile() throws Exception {
    Path file = new Path("/mended");
    write(fs, file, "data");
    SnapshotClient.of(cluster.nameNode(0)).create("/mended", "s");
    corrupt("/mended");
    fs.truncate(file, 0);

    assertThat(expect(1, "/mended", "-includeSnapshots", "-delete"))
        .contains("/mended/.snapshot/s: not deleted");
    assertThat(fs.exists(file)).isTrue();
  }

  @Test
  public void reportsABlockThatNoDataNodeHas() throws Exception {
    write(fs, new Path("/gone"), "data");
    ExtendedBlock block = blockOf("/gone").getBlock();
    for (int i = 0; i < 2; i++) {
      cluster
          .dataNode(i)
          .getFSDataset()
          .invalidate(block.getBlockPoolId(), new Block[] {block.getLocalBlock()});
    }
    BlockInspector blockInspector = cluster.nameNode(0).blockService().inspector();
    Await.until(
        "the block is missed",
        () -> blockInspector.missingBlocks(0, 100).contains(block.getBlockId()));
    assertThat(expect(1, "/gone", "-files", "-blocks"))
        .contains(
            "MISSING 1 blocks of total size 4 B",
            " len=4 MISSING!",
            "Missing blocks:\t\t1",
            "Corrupt blocks:\t\t0");
  }

  @Test
  public void describesBlocks() throws Exception {
    write(fs, new Path("/described"), "data");
    String block = blockOf("/described").getBlock().getBlockName();
    assertThat(expect(0, "-blockId", "nonsense", "blk_7", block))
        .contains(
            "Incorrect blockId format: nonsense",
            "Block blk_7 does not exist",
            "Block belongs to: /described",
            "No. of live Replica: 2",
            "/r1 is HEALTHY");
  }

  @Test
  public void hasOnlyTheCallersPermissions() throws Exception {
    write(fs, new Path("/guarded/private/f"), "data");
    write(fs, new Path("/guarded/public/f"), "data");
    fs.setPermission(new Path("/guarded/private"), new FsPermission("700"));
    String block = corrupt("/guarded/public/f");
    TestCluster.as(
        "bob",
        List.of("users"),
        () -> {
          assertThat(expect(-1, "/guarded"))
              .contains("Permission denied: user=bob")
              .endsWith("FAILED\n");
          assertThat(expect(-1, "/guarded/public", "-delete")).contains("access=WRITE");
          assertThat(expect(-1, "/", "-list-corruptfileblocks")).contains("Permission denied");
          assertThat(expect(-1, "-blockId", block)).contains("Superuser privilege is required");
          return null;
        });
    assertThat(fs.exists(new Path("/guarded/public/f"))).isTrue();
  }

  private static LocatedBlock blockOf(String path) throws IOException {
    return fs.getClient().getLocatedBlocks(path, 0).get(0);
  }

  private static void overwriteReplicas(String path, String text) throws IOException {
    for (int node = 0; node < 2; node++) {
      Files.writeString(cluster.replicaFile(node, blockOf(path).getBlock()), text);
    }
  }

  /** Damages every replica and reports it, as readers would, and returns the block's name. */
  private static String corrupt(String path) throws Exception {
    LocatedBlock block = blockOf(path);
    overwriteReplicas(path, "rust");
    long id = block.getBlock().getBlockId();
    Await.until(
        "the block is known to be lost",
        () -> {
          fs.getClient().reportBadBlocks(new LocatedBlock[] {block});
          return cluster.nameNode(0).blockService().inspector().missingBlocks(0, 100).contains(id);
        });
    return block.getBlock().getBlockName();
  }

  private static String expect(int status, String... arguments) throws Exception {
    ByteArrayOutputStream output = new ByteArrayOutputStream();
    int actual =
        ToolRunner.run(new DFSck(cluster.conf(), new PrintStream(output, true, UTF_8)), arguments);
    assertThat(actual).as(output.toString(UTF_8)).isEqualTo(status);
    return output.toString(UTF_8);
  }
}
