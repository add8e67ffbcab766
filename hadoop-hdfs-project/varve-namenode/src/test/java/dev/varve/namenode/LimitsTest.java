package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Lists;
import dev.varve.namenode.files.OpenFiles;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.UndoLog;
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
  @Rule public final RigRule rigs = new RigRule();

  private final Random dice = RigRule.dice();
  private Rig rig;

  @Before
  public void start() throws IOException {
    rig = rigs.stepped();
  }

  @Test
  public void pathAThousandDeep() throws Exception {
    String deepest = "/d".repeat(1_000);
    rig.mkdirs(deepest);
    assertThatThrownBy(() -> rig.mkdirs(deepest + "/d")).hasMessageContaining("1000 levels");
    rig.snapshots().create(deepest, "inner");
    rig.snapshots().create("/", "s");
    rig.files().deleteSnapshot(deepest, "inner");
    rig.snapshots().startClone("/", "s", "/copy");
    rig.files().delete("/d", true);
    rig.finishJobs(dice);
    assertThat(rig.files().getContentSummary("/copy").getDirectoryCount()).isEqualTo(1_001);

    rollBack("/");
    assertThat(rig.files().getFileInfo(deepest).isDirectory()).isTrue();
  }

  @Test
  public void fileOfTenThousandBlocks() throws Exception {
    long id = rig.write("/a/f", 20_000, 2);
    Map<String, String> whole = Dump.of(rig.files(), "/a");
    rig.files().append("/a/f", "client", new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND)));
    assertThatThrownBy(() -> rig.files().addBlock("/a/f", "client", null, null, id, null, null))
        .hasMessageContaining(DFSConfigKeys.DFS_NAMENODE_MAX_BLOCKS_PER_FILE_KEY);
    rig.files().complete("/a/f", "client", null, id);
    rig.snapshots().create("/a", "s");

    rig.files().setReplication("/a/f", (short) 2);
    rig.finishJobs(dice);
    rig.files().truncate("/a/f", 3, "client");
    assertThat(rig.files().getBlockLocations("/a/f", 0, Long.MAX_VALUE).getLocatedBlocks())
        .extracting(LocatedBlock::getBlockSize)
        .containsExactly(2L, 1L);
    rig.snapshots().startClone("/a", "s", "/copy");
    rig.finishJobs(dice);
    rollBack("/a");
    assertThat(Dump.of(rig.files(), "/a"))
        .isEqualTo(whole)
        .isEqualTo(Dump.of(rig.files(), "/copy"));

    rig.files().deleteSnapshot("/a", "s");
    rig.files().delete("/a/f", false);
    rig.files().delete("/copy", true);
    rig.finishJobs(dice);
    rig.assertNoRowsIn(Tables.EXTENTS, UndoLog.RECORDS);
    rig.assertDataNodesComeToHold(Set.of());
  }

  @Test
  public void tenThousandSnapshotsOfOneDirectory() throws Exception {
    rig.write("/a/f", 1, 8);
    for (int i = 0; i < 10_000; i++) {
      rig.snapshots().create("/a", i == 0 ? "s" : "s" + i);
      if (i % 4 == 0) {
        rig.files().setTimes("/a/f", i, -1);
      }
    }
    assertThat(rig.list("/a/.snapshot")).hasSize(10_000);
    assertThat(rig.files().getSnapshotListing("/a")).hasSize(10_000);
    assertThat(rig.list("/a/.snapshot/s9001").get(0).getModificationTime()).isEqualTo(9_000);
    rollBack("/a");
    assertThat(Dump.of(rig.files(), "/a")).isEqualTo(Dump.of(rig.files(), "/a/.snapshot/s"));
  }

  @Test
  public void fiftyNestedRoots() throws Exception {
    String innermost = "/n".repeat(50);
    for (int i = 0; i < 10; i++) {
      rig.write(innermost + "/d/f" + i, 30, 1);
    }
    Map<String, String> before = Dump.of(rig.files(), innermost);
    for (int depth = 1; depth <= 50; depth++) {
      rig.snapshots().create("/n".repeat(depth), "s");
    }
    rig.files().delete(innermost + "/d", true);
    rig.finishJobs(dice);
    for (int depth = 1; depth <= 50; depth++) {
      assertThat(
              Dump.of(rig.files(), "/n".repeat(depth) + "/.snapshot/s" + "/n".repeat(50 - depth)))
          .isEqualTo(before);
    }
    rollBack("/n");
    assertThat(Dump.of(rig.files(), innermost)).isEqualTo(before);
  }

  @Test
  public void fileThatHasBeenInTheSnapshotsOfFiveHundredRoots() throws Exception {
    String path = "/f";
    rig.write(path, 3, 1);
    for (int chain = 0; chain <= 10; chain++) {
      String name = "/" + chain;
      rig.mkdirs(name.repeat(50));
      rig.files().rename2(path, name.repeat(50) + "/f");
      path = name.repeat(50) + "/f";
      for (int depth = 1; depth <= (chain < 10 ? 50 : 1); depth++) {
        rig.snapshots().create(name.repeat(depth), "s");
      }
    }
    String last = path;
    assertThatThrownBy(() -> rig.files().rename2(last, "/f"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("more than 500 separate runs");

    rig.files().delete(last, false);
    rig.finishJobs(dice);
    rollBack("/0");
    assertThat(rig.files().getFileInfo("/0".repeat(50) + "/f").getLen()).isEqualTo(3);
  }

  @Test
  public void treeThatRenamesHaveMadeThreeThousandDeep() throws Exception {
    String stretch = "/d".repeat(998);
    rig.write("/0" + stretch + "/f", 1, 1);
    for (int i = 1; i <= 2; i++) {
      rig.mkdirs("/" + i + stretch);
      rig.files().rename2("/" + (i - 1), "/" + i + stretch + "/d");
    }
    String file = "/2" + (stretch + "/d").repeat(2) + stretch + "/f";
    rig.snapshots().create("/2", "s");
    rig.files().setTimes(file, 5, -1);
    assertThat(rig.files().getContentSummary("/2").getDirectoryCount()).isEqualTo(2_997);
    rig.files().delete("/2/d", true);
    rig.finishJobs(dice);
    rig.assertNoRowsIn(Tables.EXTENTS);
    assertThat(rig.files().getFileInfo(file.replace("/2", "/2/.snapshot/s")).getLen()).isEqualTo(1);
  }

  @Test
  public void snapshotRootLiesAtMostThreeThousandDeepAndCanBeRolledBackAndDeletedThere()
      throws Exception {
    String stretch = "/d".repeat(998);
    rig.mkdirs("/0" + stretch + "/d");
    rig.snapshots().create("/0" + stretch + "/d", "inner");
    for (int i = 1; i <= 2; i++) {
      rig.mkdirs("/" + i + stretch);
      rig.files().rename2("/" + (i - 1), "/" + i + stretch + "/d");
    }
    rig.mkdirs("/top/d");
    rig.files().rename2("/2", "/top/d/d");
    rig.files().rename2("/top", "/2");
    String root = "/2" + "/d".repeat(2_999);
    rig.mkdirs("/3");
    assertThatThrownBy(() -> rig.files().rename2("/2", "/3/d"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("at most 3000 levels deep, not 3001");

    rig.snapshots().create("/2", "s");
    rig.files().rename2("/2/d/d", "/2/e");
    rollBack("/2");
    String byId = "/.reserved/.inodes/" + rig.files().getFileInfo(root).getFileId();
    rig.files().deleteSnapshot(root, "inner");
    rig.files().rename2("/2", "/3/d");
    assertThatThrownBy(() -> rig.snapshots().create(byId, "inner"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("at most 3000 levels deep, not 3001");
  }

  @Test
  public void hundredsOfOpenFilesWhoseBlocksAreInAnotherOrder() throws Exception {
    rig.mkdirs("/a");
    rig.snapshots().create("/a", "s");
    for (String directory : List.of("/a", "/b")) {
      List<Long> ids = new ArrayList<>();
      for (int i = 100; i < 400; i++) {
        ids.add(rig.create(directory + "/f" + i, "client", 8));
      }
      for (long id : Lists.reverse(ids)) {
        rig.files().addBlock("", "client", null, null, id, null, null);
      }
    }
    long retries = rig.runner().retries();

    rig.files().delete("/b", true);
    rig.snapshots().startRollback("/a", "s", false, false);
    while (rig.stepAnyJob(dice)) {
      assertThat(rig.runner().retries()).isEqualTo(retries);
    }

    rig.assertNoRowsIn(OpenFiles.TABLE);
  }

  private void rollBack(String root) throws Exception {
    rig.snapshots().startRollback(root, "s", false, false);
    rig.finishJobs(dice);
  }
}
