package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.client.JobStatus;
import dev.varve.dal.Await;
import dev.varve.namenode.Dump;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.namespace.Tables;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.FutureTask;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.AclStatus;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/**
 * Changes the largest rows beneath so many snapshot roots that the undo records do not fit one
 * transaction.
 */
public class ManyRootsTest {
  private static final int ROOTS = 160;
  private static final String INNERMOST = "/n".repeat(ROOTS);

  @Rule public final RigRule rigs = new RigRule();

  private final Random dice = RigRule.dice();
  private Rig rig;

  @Before
  public void start() throws IOException {
    rigs.conf.setInt(DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_KEY, 32_768);
    rig = rigs.stepped();
  }

  @Test
  public void directoryWithTheLargestAclIsPurgedClonedAndRolledBack() throws Exception {
    String big = INNERMOST + "/parent/big";
    rig.mkdirs(big);
    rig.files().setAcl(big, largestAcl(true));
    AclStatus acl = rig.files().getAclStatus(big);
    snapshotEveryLevel(ROOTS, "s");

    rigs.store().failCommitsAtRandom(0.1);
    rig.files().delete(INNERMOST + "/parent", true);
    rig.finishJobs(dice);
    for (int depth = 1; depth <= ROOTS; depth++) {
      String then = "/n".repeat(depth) + "/.snapshot/s" + big.substring(2 * depth);
      assertThat(rig.files().getAclStatus(then)).isEqualTo(acl);
    }
    rigs.store().failCommitsAtRandom(0);
    rig.snapshots().startClone(INNERMOST, "s", INNERMOST + "/copy");
    rig.finishJobs(dice);
    assertThat(rig.files().getAclStatus(INNERMOST + "/copy/parent/big")).isEqualTo(acl);
    rollBack(INNERMOST);
    assertThat(rig.files().getAclStatus(big)).isEqualTo(acl);
    rig.verify(dice);
  }

  @Test
  public void aclsThatGrewAfterTheRootsWereNestedAreRolledBack() throws Exception {
    rig.mkdirs(INNERMOST);
    snapshotEveryLevel(ROOTS, "s");
    String big = INNERMOST + "/big";
    rig.mkdirs(big);
    rig.files().setAcl(big, largestAcl(true));
    rig.files().setAcl(INNERMOST, largestAcl(true));
    AclStatus acl = rig.files().getAclStatus(big);
    snapshotEveryLevel(ROOTS, "t");

    rollBack(INNERMOST);
    assertThat(rig.list(INNERMOST)).isEmpty();
    assertThat(rig.files().getAclStatus(INNERMOST).getEntries()).isEmpty();
    assertThat(rig.files().getAclStatus("/n/.snapshot/t" + big.substring(2))).isEqualTo(acl);
  }

  @Test
  public void callsOnAFileWithTheLargestRowsKeepEverySnapshotWhole() throws Exception {
    int roots = 260;
    String directory = "/n".repeat(roots);
    String target = directory + "/target";
    String source = directory + "/source";
    XAttr xattr = XAttrHelper.buildXAttr("user.x", new byte[32_767]);
    for (String file : List.of(target, source)) {
      rig.write(file, 4, 1);
      rig.files().setAcl(file, largestAcl(false));
    }
    rig.files().setXAttr(source, xattr, EnumSet.of(XAttrSetFlag.CREATE));
    Map<String, String> before = Dump.of(rig.files(), directory);
    Set<Long> blocks = rig.dataNodes().blockIds();
    snapshotEveryLevel(roots, "s");

    rig.files().truncate(target, 0, "client");
    rig.finishJobs(dice);
    FutureTask<Void> concat =
        new FutureTask<>(
            () -> {
              rig.files().concat(target, new String[] {source});
              return null;
            });
    new Thread(concat).start();
    Await.until("the concat has its job", () -> rig.countRows(JobTables.RUNNING) > 0);
    rig.finishJobs(dice);
    concat.get();
    assertThat(rig.list(directory)).extracting(HdfsFileStatus::getLen).containsExactly(4L);

    String then = "/n/.snapshot/s" + directory.substring(2);
    assertThat(Dump.of(rig.files(), then)).isEqualTo(before);
    assertThat(rig.files().getXAttrs(then + "/source", null)).containsExactly(xattr);
    rollBack(directory);
    assertThat(Dump.of(rig.files(), directory)).isEqualTo(before);
    rig.verify(dice);
    rig.assertDataNodesComeToHold(blocks);
  }

  /**
   * Each rename is within the limit on ranges of snapshot ids, but cannot see the ranges of the
   * inodes beneath the one that it moves.
   */
  @Test
  public void purgeOfAFileInTooManyRangesSaysWhatToDoAndThenGoesOn() throws Exception {
    String directory = "/n".repeat(20);
    String moving = directory + "/f";
    rig.write(moving, 1, 1);
    List<String> names = new ArrayList<>();
    for (int level = 0; level < 8; level++) {
      // Each new name begins another range for 19 of the snapshot roots.
      for (int stay = 0; stay < 24; stay++) {
        String name = level + "-" + stay;
        rig.files().rename2(moving, directory + "/" + name);
        moving = directory + "/" + name;
        snapshotEveryLevel(20, name);
        names.add(name);
      }
      rig.mkdirs(directory + "/around");
      rig.files().rename2(moving, directory + "/around/inner");
      moving = directory + "/around";
    }
    rig.files().delete(moving, true);
    rig.stepEveryJob();
    JobStatus purge = Iterables.getOnlyElement(rig.snapshots().jobs(new byte[0]).items());
    String root = "/.reserved/.inodes/" + rig.files().getFileInfo("/n").getFileId();
    assertThat(purge.stall().orElseThrow().error().orElseThrow().message())
        .contains("3649 separate runs", "Delete some of the snapshots", root);

    rig.snapshots().delete(root, names);
    rig.clock().advance(Duration.ofSeconds(2));
    rig.finishJobs(dice);
    rig.assertNoRowsIn(Tables.EXTENTS);
    assertThat(rig.files().getFileInfo(directory + "/.snapshot/0-0/0-0").getLen()).isOne();
  }

  private void snapshotEveryLevel(int levels, String name) throws IOException {
    for (int depth = 1; depth <= levels; depth++) {
      rig.snapshots().create("/n".repeat(depth), name);
    }
  }

  private void rollBack(String root) throws Exception {
    rig.snapshots().startRollback(root, "s", false, false);
    rig.finishJobs(dice);
  }

  private static List<AclEntry> largestAcl(boolean withDefaults) {
    List<String> spec = new ArrayList<>();
    for (String scope : withDefaults ? List.of("", "default:") : List.of("")) {
      for (String unnamed : List.of("user", "group", "mask", "other")) {
        spec.add(scope + unnamed + "::rwx");
      }
      for (int i = 10; i < 38; i++) {
        spec.add(scope + "user:" + i + "x".repeat(1_022) + ":r--");
      }
    }
    return AclEntry.parseAclSpec(String.join(",", spec), true);
  }
}
