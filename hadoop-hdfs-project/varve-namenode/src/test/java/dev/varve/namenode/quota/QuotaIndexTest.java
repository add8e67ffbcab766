package dev.varve.namenode.quota;

import static org.apache.hadoop.hdfs.protocol.HdfsConstants.QUOTA_DONT_SET;
import static org.apache.hadoop.hdfs.protocol.HdfsConstants.QUOTA_RESET;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;

import com.google.common.collect.Lists;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.quota.rows.QuotaIndexRow;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.Future;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.junit.After;
import org.junit.Rule;
import org.junit.Test;

/**
 * Snapshot usage is charged root by root: the locks, the reviews, and the upgrade to the quota
 * index.
 */
public class QuotaIndexTest {
  private static final int FILES = 30;

  @Rule public final TestStores stores = new TestStores();

  private final Random random = SimulatedClusterRule.seededRandom();
  private final Configuration conf = SimulatedCluster.configuration();
  private final LockObserver locks = new LockObserver();
  private FaultyStore store;
  private SimulatedCluster cluster;
  private ClientProtocol files;

  @After
  public void verify() throws Exception {
    locks.release();
    try (SimulatedCluster closed = cluster) {
      closed.verify(random);
      closed.assertNoRowsIn(QuotaReviewScheduler.TABLE);
    }
  }

  @Test
  public void reclaimThatHoldsItsLocksStopsNothingInAnotherRoot() throws Exception {
    start(true);
    // Both are nested in a snapshot root that is charged to a quota too.
    cluster.mkdirs("/a", "/b");
    cluster.snapshots().create("/", "outer");
    createSnapshotOnlyFiles("/a");
    createSnapshotOnlyFiles("/b");
    setNameQuota("/a", "/b");
    cluster.write("/b/tree/f", 10, 10);
    cluster.snapshots().create("/b", "later");
    files.deleteSnapshot("/a", "s");
    locks.takeExclusiveLocks();
    Future<?> reclaim = locks.stopBeforeCommit(() -> cluster.stepAnyJob(random));
    Set<RowId> held = locks.takeExclusiveLocks();

    files.delete("/b/tree", true);
    runWhatCanRun();
    cluster.snapshots().startRollback("/b", "later", false, false);
    runWhatCanRun();
    files.truncate("/b/tree/f", 0, "writer");
    files.deleteSnapshot("/b", "s");
    runWhatCanRun();

    assertThat(runningKinds()).containsExactly("reclaim");
    assertCharged("/b", 3, 10);
    assertThat(held)
        .contains(indexRowOf("/a"))
        .doesNotContainAnyElementsOf(locks.takeExclusiveLocks());
    locks.release();
    reclaim.get();
    cluster.finishJobs(random);
    assertCharged("/a", 1, 0);
  }

  @Test
  public void rootThatIsChargedToNoQuotaReadsOneRowMoreForEachInode() throws Exception {
    start(true);
    cluster.mkdirs("/q");
    for (String root : List.of("/warm", "/before", "/never", "/cleared")) {
      cluster.write(root + "/f", 1, 1);
      cluster.snapshots().create(root, "old");
    }
    costOfPurgeAndReclaim("/warm");
    List<Long> before = costOfPurgeAndReclaim("/before");
    setNameQuota("/q", "/cleared");
    files.delete("/cleared/f", false);
    files.setQuota("/cleared", QUOTA_RESET, QUOTA_DONT_SET, null);

    for (String root : List.of("/never", "/cleared")) {
      List<Long> cost = costOfPurgeAndReclaim(root);
      assertThat(cost.get(0) - before.get(0)).as("more trips in %s", root).isLessThanOrEqualTo(8);
      assertThat(cost.get(1) - before.get(1)).as("more rows in %s", root).isLessThan(FILES + 10);
    }
  }

  @Test
  public void chargeFallsToAnOlderRootWhenAnUnchargedOneLetsGo() throws Exception {
    start(true);
    cluster.write("/q/f", 10, 10);
    cluster.mkdirs("/plain");
    setNameQuota("/q");
    cluster.snapshots().create("/q", "s");
    files.rename("/q/f", "/plain/f");
    cluster.snapshots().create("/plain", "s");
    files.delete("/plain/f", false);
    assertCharged("/q", 1, 0);

    files.deleteSnapshot("/plain", "s");
    cluster.finishJobs(random);
    assertCharged("/q", 2, 10);
  }

  @Test
  public void quotaThatOnlyAnOlderSnapshotHasIsCharged() throws Exception {
    start(true);
    cluster.write("/r/q/f", 10, 10);
    setNameQuota("/r/q");
    cluster.snapshots().create("/r", "old");
    files.rename("/r/q/f", "/r/f");
    files.rename("/r/q", "/q");
    cluster.snapshots().create("/r", "new");
    files.delete("/r/f", false);
    files.deleteSnapshot("/r", "new");
    cluster.finishJobs(random);

    assertCharged("/q", 2, 10);
  }

  @Test
  public void rootWithMoreQuotasThanItsIndexRowListsChargesThemAll() throws Exception {
    start(true);
    int last = QuotaIndex.MAX_LISTED_QUOTAS;
    for (int i = 0; i <= last; i++) {
      cluster.mkdirs("/r/" + i + "/d");
      setNameQuota("/r/" + i);
    }
    cluster.snapshots().create("/r", "s");
    for (int i = 0; i <= last; i++) {
      files.rename("/r/" + i + "/d", "/out" + i);
    }
    for (int i = 0; i < last; i++) {
      files.setQuota("/r/" + i, QUOTA_RESET, QUOTA_DONT_SET, null);
    }
    files.delete("/out" + last, false);

    assertCharged("/r/" + last, 2, 0);
  }

  @Test
  public void changeBeneathManyRootsTellsThemAllWithBoundedLocks() throws Exception {
    start(true);
    int roots = QuotaIndex.MAX_LOCKED_ROWS + 10;
    String deep = "/n".repeat(roots) + "/deep";
    cluster.mkdirs(deep);
    setNameQuota("/n");
    for (int depth = 1; depth <= roots; depth++) {
      cluster.snapshots().create("/n".repeat(depth), "s");
    }
    locks.takeExclusiveLocks();
    files.delete(deep, true);

    assertThat(locks.takeExclusiveLocks()).hasSizeLessThan(10);
    assertThat(files.getQuotaUsage("/n").getFileAndDirectoryCount()).isEqualTo(roots + 1);
    List<QuotaIndexRow> indexRows = new ArrayList<>();
    cluster.runner().forEachRow(QuotaIndex.TABLE, row -> indexRows.add(row.value()));
    assertThat(indexRows).hasSize(roots).allMatch(indexRow -> indexRow.getQuotasCount() == 1);
  }

  @Test
  public void firstChangeBeneathNestedRootsTellsThemAllAtOnce() throws Exception {
    start(true);
    int roots = 40;
    String deep = "/n".repeat(roots) + "/deep";
    cluster.mkdirs(deep);
    setNameQuota("/n");
    for (int depth = 1; depth <= roots; depth++) {
      cluster.snapshots().create("/n".repeat(depth), "s");
    }
    long trips = store.roundTrips();
    files.rename(deep, deep + "er");
    assertThat(store.roundTrips() - trips).isLessThan(roots);
  }

  @Test
  public void noReviewStartsWhenNoChargeCanChange() throws Exception {
    start(true);
    createSnapshotOnlyFiles("/q/root");
    createSnapshotOnlyFiles("/q/pinned/root");
    createSnapshotOnlyFiles("/plain/root");
    cluster.mkdirs("/q/sub", "/cold");
    files.setStoragePolicy("/q/pinned", "HOT");
    setNameQuota("/q");

    files.setStoragePolicy("/q/root", "ALL_SSD");
    files.setStoragePolicy("/plain", "ALL_SSD");
    files.setStoragePolicy("/cold", "COLD");
    files.rename("/plain/root", "/cold/root");
    files.rename("/q/root", "/q/sub/root");
    files.rename("/q/pinned", "/q/sub/pinned");
    files.setQuota("/q", 5_000, QUOTA_DONT_SET, null);

    assertThat(runningKinds()).isEmpty();
  }

  @Test
  public void reviewConcernsOnlyItsOwnRootsAndDirectories() throws Exception {
    start(true);
    createSnapshotOnlyFiles("/mine/root");
    createSnapshotOnlyFiles("/theirs");
    cluster.mkdirs("/new");
    setNameQuota("/mine", "/mine/root", "/theirs");
    long exact = rowsReadByCount("/theirs");
    locks.takeExclusiveLocks();

    files.setStoragePolicy("/mine", "ALL_SSD");
    files.setQuota("/new", 10, QUOTA_DONT_SET, null);

    assertThat(runningKinds()).containsExactly("review");
    assertThat(rowsReadByCount("/theirs")).isEqualTo(exact).isLessThan(FILES / 2);
    assertThat(jobsAwaitedFor("/new")).isEmpty();
    assertOnSsd(10 * FILES, "/mine", "/mine/root");
    cluster.finishJobs(random);
    assertThat(locks.takeExclusiveLocks())
        .contains(indexRowOf("/mine/root"))
        .doesNotContain(indexRowOf("/theirs"), QuotaIndex.CONTROL.rowId(QuotaIndex.CONTROL_KEY));
    assertThat(rowsReadByCount("/mine/root")).isLessThan(FILES / 2);
    assertOnSsd(10 * FILES, "/mine", "/mine/root");
  }

  @Test
  public void bothSidesOfAMoveAreExactBeforeAndAfterItsReview() throws Exception {
    start(true);
    createSnapshotOnlyFiles("/from/root");
    cluster.mkdirs("/to");
    setNameQuota("/from", "/to");
    files.rename("/from/root", "/to/root");
    for (int round = 0; round < 2; round++) {
      assertCharged("/from", 1, 0);
      assertCharged("/to", 2 + FILES, 10 * FILES);
      cluster.finishJobs(random);
    }
  }

  @Test
  public void repeatedCallsShareOneJobAndManyQuotasShareTheirPasses() throws Exception {
    start(true);
    createSnapshotOnlyFiles("/q/root");
    setNameQuota("/q");
    long passes = passesOver("/q/root");
    for (int i = 0; i < 20; i++) {
      files.setStoragePolicy("/q", i % 2 == 0 ? "HOT" : "ALL_SSD");
    }
    assertThat(runningKinds()).containsExactly("review");
    cluster.finishJobs(random);
    assertThat(passesOver("/q/root")).isEqualTo(passes + 1);

    for (int i = 0; i < 20; i++) {
      cluster.mkdirs("/q/root/d" + i);
    }
    cluster.snapshots().create("/q/root", "later");
    for (int i = 0; i < 20; i++) {
      files.setQuota("/q/root/d" + i, 10, QUOTA_DONT_SET, null);
    }
    while (!runningKinds().isEmpty()) {
      cluster.stepEveryJob();
    }
    assertThat(passesOver("/q/root")).isEqualTo(passes + 2);
  }

  @Test
  public void rootThatLeavesDuringASearchIsStillReviewed() throws Exception {
    start(true);
    for (int i = 0; i < SnapshotRootSearch.MAX_ROOTS; i++) {
      cluster.mkdirs("/many/" + i);
      cluster.snapshots().create("/many/" + i, "s");
    }
    createSnapshotOnlyFiles("/many/stays");
    createSnapshotOnlyFiles("/many/leaves");
    cluster.mkdirs("/fast");
    files.setStoragePolicy("/fast", "ALL_SSD");
    setNameQuota("/many/stays", "/many/leaves");

    files.setStoragePolicy("/many", "ALL_SSD");
    files.rename("/many/leaves", "/fast/leaves");
    cluster.finishJobs(random);

    assertOnSsd(10 * FILES, "/many/stays", "/fast/leaves");
  }

  @Test
  public void oldestFormatKeepsItsLockAndItsReview() throws Exception {
    start(false);
    createSnapshotOnlyFiles("/q/root");
    setNameQuota("/q");
    files.setStoragePolicy("/q", "ALL_SSD");
    assertThat(cluster.runner().read(QuotaIndex::readControlSettled).getReviewJob()).isNotZero();
    cluster.assertNoRowsIn(QuotaIndex.TABLE, QuotaReviewScheduler.TABLE);
    cluster.finishJobs(random);
    assertOnSsd(10 * FILES, "/q");

    files.deleteSnapshot("/q/root", "s");
    locks.takeExclusiveLocks();
    cluster.finishJobs(random);
    assertThat(locks.takeExclusiveLocks())
        .contains(QuotaIndex.CONTROL.rowId(QuotaIndex.CONTROL_KEY));
    assertCharged("/q", 2, 0);
  }

  @Test
  public void upgradeDuringAReviewAndAReclaimEndsTheExclusiveControlLock() throws Exception {
    start(false);
    createSnapshotOnlyFiles("/q/root");
    createSnapshotOnlyFiles("/q/gone");
    cluster.write("/r/inner/f", 10, 10);
    cluster.mkdirs("/plain");
    setNameQuota("/r/inner");
    cluster.snapshots().create("/r", "s");
    files.rename("/r/inner/f", "/plain/f");
    cluster.snapshots().create("/plain", "s");
    files.delete("/plain/f", false);
    files.setQuota("/q", 1_000, QUOTA_DONT_SET, null);
    files.deleteSnapshot("/q/gone", "s");
    files.disallowSnapshot("/q/gone");
    cluster.stepEveryJob();
    cluster.stepEveryJob();
    assertThat(runningKinds()).containsExactlyInAnyOrder("review", "reclaim");

    files.finalizeUpgrade();
    cluster.finishJobs(random);
    assertCharged("/q", 3 + FILES, 10 * FILES);

    locks.takeExclusiveLocks();
    for (String root : List.of("/plain", "/q/root")) {
      files.deleteSnapshot(root, "s");
    }
    cluster.finishJobs(random);
    assertThat(locks.takeExclusiveLocks())
        .doesNotContain(QuotaIndex.CONTROL.rowId(QuotaIndex.CONTROL_KEY));
    assertCharged("/q", 3, 0);
    assertCharged("/r/inner", 2, 10);
    assertThat(cluster.countRows(QuotaIndex.TABLE)).isEqualTo(1);
  }

  private void start(boolean isFinalized) throws IOException {
    conf.setInt(FSNamesystem.JOB_BATCH_KEY, isFinalized ? 500 : 5);
    store = new FaultyStore(stores.open(), 0);
    cluster =
        SimulatedCluster.stepped(
            locks.around(isFinalized ? store : SimulatedClusterRule.inOldestFormat(store, conf)),
            conf);
    files = cluster.files();
  }

  /** Makes a snapshot root with some files of 10 bytes that only its snapshot "s" holds. */
  private void createSnapshotOnlyFiles(String root) throws IOException {
    for (int i = 0; i < FILES; i++) {
      cluster.write(root + "/f" + i, 10, 10);
    }
    cluster.snapshots().create(root, "s");
    for (int i = 0; i < FILES; i++) {
      files.delete(root + "/f" + i, false);
    }
  }

  /** The round trips and the rows read of a purge and a reclaim. */
  private List<Long> costOfPurgeAndReclaim(String root) throws Exception {
    for (int i = 0; i < FILES; i++) {
      cluster.write(root + "/d/f" + i, 10, 10);
    }
    cluster.snapshots().create(root, "s");
    long trips = store.roundTrips();
    long rows = store.rowsRead();
    files.delete(root + "/d", true);
    cluster.finishJobs(random);
    files.deleteSnapshot(root, "s");
    cluster.finishJobs(random);
    return List.of(store.roundTrips() - trips, store.rowsRead() - rows);
  }

  private void setNameQuota(String... paths) throws Exception {
    for (String path : paths) {
      files.setQuota(path, 1_000, QUOTA_DONT_SET, null);
    }
    cluster.finishJobs(random);
  }

  private void runWhatCanRun() throws IOException {
    for (int steps = 0; steps < 1_000 && runningKinds().size() > 1; steps++) {
      cluster.stepAnyJob(random);
    }
  }

  private List<String> runningKinds() throws IOException {
    return Lists.transform(
        cluster
            .runner()
            .read(tx -> JobTables.pageBelow(tx, JobTables.RUNNING, JobTables.BEFORE_FIRST, 100)),
        JobRow::getKind);
  }

  private List<Long> jobsAwaitedFor(String path) throws IOException {
    long id = files.getFileInfo(path).getFileId();
    return cluster
        .namespaceRunner()
        .read(Caller.SYSTEM, reader -> QuotaManager.pendingJobsFor(reader, id));
  }

  private RowId indexRowOf(String root) throws IOException {
    return QuotaIndex.TABLE.rowId(Key.of(files.getFileInfo(root).getFileId()));
  }

  private long passesOver(String root) throws IOException {
    Key key = indexRowOf(root).key();
    return cluster.runner().read(tx -> tx.read(QuotaIndex.TABLE, key)).getPasses();
  }

  private long rowsReadByCount(String path) throws IOException {
    long before = store.rowsRead();
    files.getQuotaUsage(path);
    return store.rowsRead() - before;
  }

  private void assertOnSsd(long bytes, String... paths) throws IOException {
    for (String path : paths) {
      assertThat(files.getQuotaUsage(path).getTypeConsumed(StorageType.SSD))
          .as("SSD of %s", path)
          .isEqualTo(bytes);
    }
  }

  private void assertCharged(String path, long names, long space) throws IOException {
    assertThat(List.of(files.getQuotaUsage(path), files.getContentSummary(path)))
        .extracting(QuotaUsage::getFileAndDirectoryCount, QuotaUsage::getSpaceConsumed)
        .containsExactly(tuple(names, space), tuple(names, space));
  }
}
