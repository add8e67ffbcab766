package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.quota.SnapshotCharges;
import java.io.IOException;
import java.util.Random;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.junit.runners.Parameterized;

/** On a database server the round trips are the cost, so they must not grow with a step's files. */
@RunWith(Parameterized.class)
public class RoundTripsTest {
  private static final int FILES = 120;
  private static final long AMPLE = 1_000_000;

  /** Where there is a quota. */
  public enum Quota {
    NOWHERE,
    ABOVE_THE_ROOT,
    INSIDE_THE_ROOT,
    ELSEWHERE,
    CLEARED
  }

  private interface Work {
    void run() throws Exception;
  }

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Quota quota;
  private SimulatedCluster cluster;
  private ClientProtocol files;

  public RoundTripsTest(Quota quota) {
    this.quota = quota;
  }

  @Parameterized.Parameters(name = "quota {0}")
  public static Quota[] quotas() {
    return Quota.values();
  }

  @Before
  public void start() throws Exception {
    cluster = clusters.stepped();
    files = cluster.files();
    for (int i = 0; i < FILES; i++) {
      cluster.write("/a/b/c/f" + i, 1, 8);
    }
    cluster.mkdirs("/elsewhere");
    cluster.snapshots().create("/a", "s");
    switch (quota) {
      case NOWHERE -> {}
      case ABOVE_THE_ROOT -> limit("/", AMPLE);
      case INSIDE_THE_ROOT -> limit("/a/b", AMPLE);
      case ELSEWHERE -> limit("/elsewhere", AMPLE);
      case CLEARED -> {
        limit("/a", AMPLE);
        limit("/a", HdfsConstants.QUOTA_RESET);
      }
    }
  }

  @Test
  public void cloneReadsItsFilesTogether() throws Exception {
    assertThat(roundTripsOf(() -> cluster.snapshots().startClone("/a", "s", "/copy")))
        .isLessThan(FILES);
    assertThat(SubtreeDump.of(files, "/copy")).isEqualTo(SubtreeDump.of(files, "/a"));
  }

  @Test
  public void rollbackAndReclaimReadTheirRecordsTogether() throws Exception {
    changeFiles(FILES / 3);
    long forAThird = roundTripsOf(() -> cluster.snapshots().startRollback("/a", "s", false, false));
    changeFiles(FILES);
    long forAll = roundTripsOf(() -> cluster.snapshots().startRollback("/a", "s", false, false));

    assertThat(forAll - forAThird).isLessThan(FILES / 3);
    assertThat(SubtreeDump.of(files, "/a")).isEqualTo(SubtreeDump.of(files, "/a/.snapshot/s"));
    assertThat(roundTripsOf(() -> files.deleteSnapshot("/a", "s"))).isLessThan(reclaimLimit());
  }

  @Test
  public void purgeAndReclaimRechargeTheirFilesTogether() throws Exception {
    // A purge reads the extents of each file by themselves.
    assertThat(roundTripsOf(() -> files.delete("/a/b/c", true))).isLessThan(FILES + 60);
    assertThat(roundTripsOf(() -> files.deleteSnapshot("/a", "s"))).isLessThan(reclaimLimit());
    cluster.assertNoRowsIn(SnapshotCharges.TABLE);
  }

  @Test
  public void writeAsksAllItsRootsAtOnce() throws Exception {
    long beneathOne = roundTripsOf(() -> files.setOwner("/a/b/c/f0", "bob", null));
    cluster.snapshots().create("/a/b", "s");
    cluster.snapshots().create("/a/b/c", "s");

    assertThat(roundTripsOf(() -> files.setOwner("/a/b/c/f1", "bob", null)))
        .isLessThanOrEqualTo(beneathOne);
  }

  private int reclaimLimit() {
    boolean isCharged = quota == Quota.ABOVE_THE_ROOT || quota == Quota.INSIDE_THE_ROOT;
    return isCharged ? FILES / 2 : FILES / 3;
  }

  private void limit(String path, long names) throws Exception {
    roundTripsOf(() -> files.setQuota(path, names, HdfsConstants.QUOTA_DONT_SET, null));
  }

  private void changeFiles(int count) throws IOException {
    cluster.mkdirs("/out" + count);
    for (int i = 0; i < count; i++) {
      String file = "/a/b/c/f" + i;
      switch (i % 3) {
        case 0 -> files.delete(file, false);
        case 1 -> files.rename(file, file + "-renamed");
        default -> files.rename(file, "/out" + count);
      }
    }
  }

  private long roundTripsOf(Work work) throws Exception {
    long before = clusters.store().roundTrips();
    work.run();
    cluster.finishJobs(new Random(0));
    return clusters.store().roundTrips() - before;
  }
}
