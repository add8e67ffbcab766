package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.Dump;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.quota.KeptLedger;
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

  @Rule public final RigRule rigs = new RigRule();

  private final Quota quota;
  private Rig rig;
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
    rig = rigs.stepped();
    files = rig.files();
    for (int i = 0; i < FILES; i++) {
      rig.write("/a/b/c/f" + i, 1, 8);
    }
    rig.mkdirs("/elsewhere");
    rig.snapshots().create("/a", "s");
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
    assertThat(roundTripsOf(() -> rig.snapshots().startClone("/a", "s", "/copy")))
        .isLessThan(FILES);
    assertThat(Dump.of(files, "/copy")).isEqualTo(Dump.of(files, "/a"));
  }

  @Test
  public void rollbackAndReclaimReadTheirRecordsTogether() throws Exception {
    changeFiles(FILES / 3);
    long forAThird = roundTripsOf(() -> rig.snapshots().startRollback("/a", "s", false, false));
    changeFiles(FILES);
    long forAll = roundTripsOf(() -> rig.snapshots().startRollback("/a", "s", false, false));

    assertThat(forAll - forAThird).isLessThan(FILES / 3);
    assertThat(Dump.of(files, "/a")).isEqualTo(Dump.of(files, "/a/.snapshot/s"));
    assertThat(roundTripsOf(() -> files.deleteSnapshot("/a", "s"))).isLessThan(reclaimLimit());
  }

  @Test
  public void purgeAndReclaimRechargeTheirFilesTogether() throws Exception {
    // A purge reads the extents of each file by themselves.
    assertThat(roundTripsOf(() -> files.delete("/a/b/c", true))).isLessThan(FILES + 60);
    assertThat(roundTripsOf(() -> files.deleteSnapshot("/a", "s"))).isLessThan(reclaimLimit());
    rig.assertNoRowsIn(KeptLedger.CHARGES);
  }

  @Test
  public void writeAsksAllItsRootsAtOnce() throws Exception {
    long beneathOne = roundTripsOf(() -> files.setOwner("/a/b/c/f0", "bob", null));
    rig.snapshots().create("/a/b", "s");
    rig.snapshots().create("/a/b/c", "s");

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
    rig.mkdirs("/out" + count);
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
    long before = rigs.store().roundTrips();
    work.run();
    rig.finishJobs(new Random(0));
    return rigs.store().roundTrips() - before;
  }
}
