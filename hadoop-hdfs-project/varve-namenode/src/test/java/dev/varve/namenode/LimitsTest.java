package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Lists;
import dev.varve.namenode.files.OpenFileManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.io.EnumSetWritable;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** At the stated limits nothing overflows the stack or a transaction. */
public class LimitsTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Before
  public void start() throws IOException {
    cluster = clusters.stepped();
  }

  @Test
  public void pathAThousandDeep() throws Exception {
    String deepest = "/d".repeat(1_000);
    cluster.mkdirs(deepest);
    assertThatThrownBy(() -> cluster.mkdirs(deepest + "/d")).hasMessageContaining("1000 levels");
    cluster.snapshots().create(deepest, "inner");
    cluster.snapshots().create("/", "s");
    cluster.files().deleteSnapshot(deepest, "inner");
    cluster.snapshots().startClone("/", "s", "/copy");
    cluster.files().delete("/d", true);
    cluster.finishJobs(random);
    assertThat(cluster.files().getContentSummary("/copy").getDirectoryCount()).isEqualTo(1_001);

    rollBack("/");
    assertThat(cluster.files().getFileInfo(deepest).isDirectory()).isTrue();
  }

  @Test
  public void fileOfTenThousandBlocks() throws Exception {
    long id = cluster.write("/a/f", 20_000, 2);
    Map<String, String> whole = SubtreeDump.of(cluster.files(), "/a");
    cluster.files().append("/a/f", "client", new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND)));
    assertThatThrownBy(() -> cluster.files().addBlock("/a/f", "client", null, null, id, null, null))
        .hasMessageContaining(DFSConfigKeys.DFS_NAMENODE_MAX_BLOCKS_PER_FILE_KEY);
    cluster.files().complete("/a/f", "client", null, id);
    cluster.snapshots().create("/a", "s");

    cluster.files().setReplication("/a/f", (short) 2);
    cluster.finishJobs(random);
    cluster.files().truncate("/a/f", 3, "client");
    assertThat(cluster.files().getBlockLocations("/a/f", 0, Long.MAX_VALUE).getLocatedBlocks())
        .extracting(LocatedBlock::getBlockSize)
        .containsExactly(2L, 1L);
    cluster.snapshots().startClone("/a", "s", "/copy");
    cluster.finishJobs(random);
    rollBack("/a");
    assertThat(SubtreeDump.of(cluster.files(), "/a"))
        .isEqualTo(whole)
        .isEqualTo(SubtreeDump.of(cluster.files(), "/copy"));

    cluster.files().deleteSnapshot("/a", "s");
    cluster.files().delete("/a/f", false);
    cluster.files().delete("/copy", true);
    cluster.finishJobs(random);
    cluster.assertNoRowsIn(NamespaceTables.EXTENTS, UndoLog.RECORDS);
    cluster.assertDataNodesEventuallyHold(Set.of());
  }

  @Test
  public void tenThousandSnapshotsOfOneDirectory() throws Exception {
    cluster.write("/a/f", 1, 8);
    for (int i = 0; i < 10_000; i++) {
      cluster.snapshots().create("/a", i == 0 ? "s" : "s" + i);
      if (i % 4 == 0) {
        cluster.files().setTimes("/a/f", i, -1);
      }
    }
    assertThat(cluster.list("/a/.snapshot")).hasSize(10_000);
    assertThat(cluster.files().getSnapshotListing("/a")).hasSize(10_000);
    assertThat(cluster.list("/a/.snapshot/s9001").get(0).getModificationTime()).isEqualTo(9_000);
    rollBack("/a");
    assertThat(SubtreeDump.of(cluster.files(), "/a"))
        .isEqualTo(SubtreeDump.of(cluster.files(), "/a/.snapshot/s"));
  }

  @Test
  public void fiftyNestedRoots() throws Exception {
    String innermost = "/n".repeat(50);
    for (int i = 0; i < 10; i++) {
      cluster.write(innermost + "/d/f" + i, 30, 1);
    }
    Map<String, String> before = SubtreeDump.of(cluster.files(), innermost);
    for (int depth = 1; depth <= 50; depth++) {
      cluster.snapshots().create("/n".repeat(depth), "s");
    }
    cluster.files().delete(innermost + "/d", true);
    cluster.finishJobs(random);
    for (int depth = 1; depth <= 50; depth++) {
      assertThat(
              SubtreeDump.of(
                  cluster.files(), "/n".repeat(depth) + "/.snapshot/s" + "/n".repeat(50 - depth)))
          .isEqualTo(before);
    }
    rollBack("/n");
    assertThat(SubtreeDump.of(cluster.files(), innermost)).isEqualTo(before);
  }

  @Test
  public void fileThatHasBeenInTheSnapshotsOfFiveHundredRoots() throws Exception {
    String path = "/f";
    cluster.write(path, 3, 1);
    for (int chain = 0; chain <= 10; chain++) {
      String name = "/" + chain;
      cluster.mkdirs(name.repeat(50));
      cluster.files().rename2(path, name.repeat(50) + "/f");
      path = name.repeat(50) + "/f";
      for (int depth = 1; depth <= (chain < 10 ? 50 : 1); depth++) {
        cluster.snapshots().create(name.repeat(depth), "s");
      }
    }
    String last = path;
    assertThatThrownBy(() -> cluster.files().rename2(last, "/f"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("more than 500 separate runs");

    cluster.files().delete(last, false);
    cluster.finishJobs(random);
    rollBack("/0");
    assertThat(cluster.files().getFileInfo("/0".repeat(50) + "/f").getLen()).isEqualTo(3);
  }

  @Test
  public void treeThatRenamesHaveMadeThreeThousandDeep() throws Exception {
    String stretch = "/d".repeat(998);
    cluster.write("/0" + stretch + "/f", 1, 1);
    for (int i = 1; i <= 2; i++) {
      cluster.mkdirs("/" + i + stretch);
      cluster.files().rename2("/" + (i - 1), "/" + i + stretch + "/d");
    }
    String file = "/2" + (stretch + "/d").repeat(2) + stretch + "/f";
    cluster.snapshots().create("/2", "s");
    cluster.files().setTimes(file, 5, -1);
    assertThat(cluster.files().getContentSummary("/2").getDirectoryCount()).isEqualTo(2_997);
    cluster.files().delete("/2/d", true);
    cluster.finishJobs(random);
    cluster.assertNoRowsIn(NamespaceTables.EXTENTS);
    assertThat(cluster.files().getFileInfo(file.replace("/2", "/2/.snapshot/s")).getLen())
        .isEqualTo(1);
  }

  @Test
  public void snapshotRootLiesAtMostThreeThousandDeepAndCanBeRolledBackAndDeletedThere()
      throws Exception {
    String stretch = "/d".repeat(998);
    cluster.mkdirs("/0" + stretch + "/d");
    cluster.snapshots().create("/0" + stretch + "/d", "inner");
    for (int i = 1; i <= 2; i++) {
      cluster.mkdirs("/" + i + stretch);
      cluster.files().rename2("/" + (i - 1), "/" + i + stretch + "/d");
    }
    cluster.mkdirs("/top/d");
    cluster.files().rename2("/2", "/top/d/d");
    cluster.files().rename2("/top", "/2");
    String root = "/2" + "/d".repeat(2_999);
    cluster.mkdirs("/3");
    assertThatThrownBy(() -> cluster.files().rename2("/2", "/3/d"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("at most 3000 levels deep, not 3001");

    cluster.snapshots().create("/2", "s");
    cluster.files().rename2("/2/d/d", "/2/e");
    rollBack("/2");
    String byId = "/.reserved/.inodes/" + cluster.files().getFileInfo(root).getFileId();
    cluster.files().deleteSnapshot(root, "inner");
    cluster.files().rename2("/2", "/3/d");
    assertThatThrownBy(() -> cluster.snapshots().create(byId, "inner"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("at most 3000 levels deep, not 3001");
  }

  @Test
  public void hundredsOfOpenFilesWhoseBlocksAreInAnotherOrder() throws Exception {
    cluster.mkdirs("/a");
    cluster.snapshots().create("/a", "s");
    for (String directory : List.of("/a", "/b")) {
      List<Long> ids = new ArrayList<>();
      for (int i = 100; i < 400; i++) {
        ids.add(cluster.create(directory + "/f" + i, "client", 8));
      }
      for (long id : Lists.reverse(ids)) {
        cluster.files().addBlock("", "client", null, null, id, null, null);
      }
    }
    long retries = cluster.runner().retries();

    cluster.files().delete("/b", true);
    cluster.snapshots().startRollback("/a", "s", false, false);
    while (cluster.stepAnyJob(random)) {
      assertThat(cluster.runner().retries()).isEqualTo(retries);
    }

    cluster.assertNoRowsIn(OpenFileManager.TABLE);
  }

  private void rollBack(String root) throws Exception {
    cluster.snapshots().startRollback(root, "s", false, false);
    cluster.finishJobs(random);
  }
}
