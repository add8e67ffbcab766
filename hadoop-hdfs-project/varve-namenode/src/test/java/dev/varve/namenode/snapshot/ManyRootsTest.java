package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.client.JobStatus;
import dev.varve.dal.Await;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.JobTables;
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

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Before
  public void start() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_KEY, 32_768);
    cluster = clusters.stepped();
  }

  @Test
  public void directoryWithTheLargestAclIsPurgedClonedAndRolledBack() throws Exception {
    String big = INNERMOST + "/parent/big";
    cluster.mkdirs(big);
    cluster.files().setAcl(big, largestAcl(true));
    AclStatus acl = cluster.files().getAclStatus(big);
    snapshotEveryLevel(ROOTS, "s");

    clusters.store().failCommitsAtRandom(0.1);
    cluster.files().delete(INNERMOST + "/parent", true);
    cluster.finishJobs(random);
    for (int depth = 1; depth <= ROOTS; depth++) {
      String then = "/n".repeat(depth) + "/.snapshot/s" + big.substring(2 * depth);
      assertThat(cluster.files().getAclStatus(then)).isEqualTo(acl);
    }
    clusters.store().failCommitsAtRandom(0);
    cluster.snapshots().startClone(INNERMOST, "s", INNERMOST + "/copy");
    cluster.finishJobs(random);
    assertThat(cluster.files().getAclStatus(INNERMOST + "/copy/parent/big")).isEqualTo(acl);
    rollBack(INNERMOST);
    assertThat(cluster.files().getAclStatus(big)).isEqualTo(acl);
    cluster.verify(random);
  }

  @Test
  public void aclsThatGrewAfterTheRootsWereNestedAreRolledBack() throws Exception {
    cluster.mkdirs(INNERMOST);
    snapshotEveryLevel(ROOTS, "s");
    String big = INNERMOST + "/big";
    cluster.mkdirs(big);
    cluster.files().setAcl(big, largestAcl(true));
    cluster.files().setAcl(INNERMOST, largestAcl(true));
    AclStatus acl = cluster.files().getAclStatus(big);
    snapshotEveryLevel(ROOTS, "t");

    rollBack(INNERMOST);
    assertThat(cluster.list(INNERMOST)).isEmpty();
    assertThat(cluster.files().getAclStatus(INNERMOST).getEntries()).isEmpty();
    assertThat(cluster.files().getAclStatus("/n/.snapshot/t" + big.substring(2))).isEqualTo(acl);
  }

  @Test
  public void callsOnAFileWithTheLargestRowsKeepEverySnapshotWhole() throws Exception {
    int roots = 260;
    String directory = "/n".repeat(roots);
    String target = directory + "/target";
    String source = directory + "/source";
    XAttr xattr = XAttrHelper.buildXAttr("user.x", new byte[32_767]);
    for (String file : List.of(target, source)) {
      cluster.write(file, 4, 1);
      cluster.files().setAcl(file, largestAcl(false));
    }
    cluster.files().setXAttr(source, xattr, EnumSet.of(XAttrSetFlag.CREATE));
    Map<String, String> before = SubtreeDump.of(cluster.files(), directory);
    Set<Long> blocks = cluster.dataNodes().blockIds();
    snapshotEveryLevel(roots, "s");

    cluster.files().truncate(target, 0, "client");
    cluster.finishJobs(random);
    FutureTask<Void> concat =
        new FutureTask<>(
            () -> {
              cluster.files().concat(target, new String[] {source});
              return null;
            });
    new Thread(concat).start();
    Await.until("the concat has its job", () -> cluster.countRows(JobTables.RUNNING) > 0);
    cluster.finishJobs(random);
    concat.get();
    assertThat(cluster.list(directory)).extracting(HdfsFileStatus::getLen).containsExactly(4L);

    String then = "/n/.snapshot/s" + directory.substring(2);
    assertThat(SubtreeDump.of(cluster.files(), then)).isEqualTo(before);
    assertThat(cluster.files().getXAttrs(then + "/source", null)).containsExactly(xattr);
    rollBack(directory);
    assertThat(SubtreeDump.of(cluster.files(), directory)).isEqualTo(before);
    cluster.verify(random);
    cluster.assertDataNodesEventuallyHold(blocks);
  }

  /**
   * Each rename is within the limit on ranges of snapshot ids, but cannot see the ranges of the
   * inodes beneath the one that it moves.
   */
  @Test
  public void purgeOfAFileInTooManyRangesSaysWhatToDoAndThenGoesOn() throws Exception {
    String directory = "/n".repeat(20);
    String moving = directory + "/f";
    cluster.write(moving, 1, 1);
    List<String> names = new ArrayList<>();
    for (int level = 0; level < 8; level++) {
      // Each new name begins another range for 19 of the snapshot roots.
      for (int rename = 0; rename < 24; rename++) {
        String name = level + "-" + rename;
        cluster.files().rename2(moving, directory + "/" + name);
        moving = directory + "/" + name;
        snapshotEveryLevel(20, name);
        names.add(name);
      }
      cluster.mkdirs(directory + "/around");
      cluster.files().rename2(moving, directory + "/around/inner");
      moving = directory + "/around";
    }
    cluster.files().delete(moving, true);
    cluster.stepEveryJob();
    JobStatus purge = Iterables.getOnlyElement(cluster.snapshots().jobs(new byte[0]).items());
    String root = "/.reserved/.inodes/" + cluster.files().getFileInfo("/n").getFileId();
    assertThat(purge.stall().orElseThrow().error().orElseThrow().message())
        .contains("3649 separate runs", "Delete some of the snapshots", root);

    cluster.snapshots().delete(root, names);
    cluster.clock().advance(Duration.ofSeconds(2));
    cluster.finishJobs(random);
    cluster.assertNoRowsIn(NamespaceTables.EXTENTS);
    assertThat(cluster.files().getFileInfo(directory + "/.snapshot/0-0/0-0").getLen()).isOne();
  }

  private void snapshotEveryLevel(int levels, String name) throws IOException {
    for (int depth = 1; depth <= levels; depth++) {
      cluster.snapshots().create("/n".repeat(depth), name);
    }
  }

  private void rollBack(String root) throws Exception {
    cluster.snapshots().startRollback(root, "s", false, false);
    cluster.finishJobs(random);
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
