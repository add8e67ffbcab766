package dev.varve.namenode.verify;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.MessageLite;
import dev.varve.client.JobStatus;
import dev.varve.client.Verification;
import dev.varve.dal.Await;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.Table;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.UndoValue;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.quota.QuotaCounts;
import dev.varve.namenode.quota.SnapshotCharges;
import dev.varve.namenode.quota.UsageCounterUpdater;
import dev.varve.namenode.quota.rows.UsageCounter;
import dev.varve.namenode.snapshot.SubtreeCopier;
import dev.varve.namenode.snapshot.rows.CloneState;
import dev.varve.namenode.snapshot.rows.CopyTask;
import dev.varve.namenode.undolog.ListingIndex;
import dev.varve.namenode.undolog.ListingIndexer;
import dev.varve.namenode.undolog.SnapshotCatalog;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.EnumSet;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.FutureTask;
import java.util.function.UnaryOperator;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.Timeout;

/** Stops jobs of every kind after every step, and verifies with and without damage beside them. */
public class UnfinishedJobsTest {
  private static final int MAX_STEPS = 500;
  private static final long NOBODY = 999_999;

  /** Beneath nested snapshot roots, a change to a file needs a job at fewer blocks. */
  private static final String NESTED = "/q" + "/n".repeat(19);

  @Rule public final Timeout timeout = Timeout.seconds(120);
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private final Set<String> kindsSeen = new HashSet<>();
  private final List<String> notes = new ArrayList<>();
  private int steps;
  private SimulatedCluster cluster;
  private ClientProtocol files;
  private SnapshotClient snapshots;

  private void start(int batch) throws Exception {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, batch);
    cluster = clusters.stepped();
    files = cluster.files();
    snapshots = cluster.snapshots();
    cluster.write("/q/other", 20, 10);
    files.setQuota("/q", 1_000, 100_000, null);
  }

  private void startWithTree() throws Exception {
    start(2);
    for (String file : List.of("/q/r/d/a", "/q/r/d/b", "/q/r/e/c")) {
      cluster.write(file, 45, 10);
      for (String name : List.of("user.x", "user.y", "user.z")) {
        files.setXAttr(
            file, XAttrHelper.buildXAttr(name, new byte[1]), EnumSet.of(XAttrSetFlag.CREATE));
      }
    }
    files.setStoragePolicy("/q/r/d", "COLD");
    files.setQuota("/q/r/e", 100, 10_000, null);
    snapshots.create("/q/r", "s");
    cluster.finishJobs(random);
  }

  private void startWithLargeFiles() throws Exception {
    start(20);
    cluster.write(NESTED + "/large", 55, 1);
    cluster.write(NESTED + "/small", 2, 1);
    for (String root = "/q"; NESTED.startsWith(root); root += "/n") {
      snapshots.create(root, "s");
    }
  }

  @Test
  public void purge() throws Exception {
    startWithTree();
    long file = idOf("/q/r/d/b");
    long directory = idOf("/q/r/d");
    files.delete("/q/r/d", true);
    stepOnce();
    withoutJob("purge", "cannot be reached from the root", "should have 45 bytes in 5 extents");
    without(
        NamespaceTables.EXTENTS,
        NamespaceTables.extentKey(file, 2),
        "does not follow the one before it");
    changed(
        NamespaceTables.EXTENTS,
        NamespaceTables.extentKey(file, 2),
        extent -> extent.toBuilder().setOffset(21).build(),
        "does not follow the one before it");
    without(NamespaceTables.DIRECTORIES, Key.of(directory), "has lost its row");
    without(
        NamespaceTables.ENTRIES,
        NamespaceTables.detachedEntryKey(directory),
        "cannot be reached from the root");
    changedCounter("/q", counter -> counter.setHiddenTrees(0), "counts 0 hidden trees");
    changedCounter(
        "/q",
        counter ->
            counter.setLive(new QuotaCounts(counter.getLive()).plus(QuotaCounts.ONE_NAME).amount()),
        "is charged 9 names and 155 bytes, but holds 8 names");
    findsDamageElsewhere();
    verifyAfterEveryStep("purge");
    assertThat(notes).noneMatch(note -> note.contains("unchecked"));
  }

  @Test
  public void cloning() throws Exception {
    startWithTree();
    long job = snapshots.startClone("/q/r", "s", "/q/clone");
    stepUntilFileIsHalfCopied();
    withoutJob("clone", "cannot be reached", "unfinished", "is pinned by a job", "should have 45");
    Row<CopyTask> task = halfCopiedFile();
    long staging = CloneState.parseFrom(PausedJobs.running(cluster).get(0).getState()).getStaging();
    without(
        NamespaceTables.ENTRIES,
        NamespaceTables.detachedEntryKey(staging),
        "has lost its hidden tree");
    without(SubtreeCopier.TASKS, task.key(), "should have 45 bytes in 5 extents");
    without(
        NamespaceTables.EXTENTS,
        NamespaceTables.extentKey(task.value().getTarget(), 0),
        "should have 45 bytes");
    with(
        SubtreeCopier.TASKS,
        Key.of(job).add(idOf("/q/other")),
        CopyTask.newBuilder().setTarget(idOf("/q/other")).build(),
        "which is not in its tree");
    changed(
        SnapshotCatalog.SNAPSHOTS,
        SnapshotCatalog.key(idOf("/q/r"), 1),
        snapshot -> snapshot.toBuilder().clearJobs().build(),
        "not pinned for it");
    changed(
        NamespaceTables.ENTRIES,
        NamespaceTables.entryKey(idOf("/q"), "other"),
        inode -> inode.toBuilder().setLive(inode.getLive().toBuilder().setFrozenBy(job)).build(),
        "works elsewhere");
    findsDamageElsewhere();
    verifyAfterEveryStep("clone");
    assertThat(notes).containsOnly("Job " + job + " (clone /q/clone) is unfinished.");
  }

  @Test
  public void cloneThatIsRefusedHalfWay() throws Exception {
    startWithTree();
    files.setPermission("/q", new FsPermission((short) 0777));
    files.setPermission("/q/r/e/c", new FsPermission((short) 0600));
    snapshots.create("/q/r", "secret");
    long job =
        SimulatedClusterRule.as("ann", () -> snapshots.startClone("/q/r", "secret", "/q/clone"));
    verifyAfterEveryStep("clone", "purge");
    assertThat(snapshots.job(job).state()).isEqualTo(JobStatus.State.FAILED);
  }

  @Test
  public void rollback() throws Exception {
    startWithTree();
    long untouched = idOf("/q/r/e/c");
    files.truncate("/q/r/d/a", 12, "client");
    files.delete("/q/r/d/a", false);
    files.rename("/q/r/d/b", "/q/left");
    files.setQuota("/q/r/e", HdfsConstants.QUOTA_RESET, HdfsConstants.QUOTA_RESET, null);
    cluster.write("/q/r/new/f", 15, 10);
    cluster.finishJobs(random);
    long job = snapshots.startRollback("/q/r", "s", true, false).jobId();
    while (!String.join("", PausedJobs.verify(cluster).notes()).contains("unchecked")) {
      stepOnce();
    }
    assertThat(PausedJobs.verify(cluster).notes())
        .contains(
            "Job %d (rollback /q/r) is unfinished. Left unchecked: files' extents (1), inodes' extended attributes (1)."
                .formatted(job));
    withoutJob("rollback", "cannot be reached", "is frozen by job", "should have 45 bytes");
    without(
        NamespaceTables.EXTENTS,
        NamespaceTables.extentKey(untouched, 4),
        "should have 45 bytes in 5 extents");
    without(SubtreeFreezer.TABLE, Key.of(0).add(idOf("/q/r")), "is not listed as frozen");
    findsDamageElsewhere();
    verifyAfterEveryStep("rollback", "undo", "purge", "count", "review");
  }

  @Test
  public void cancelledClone() throws Exception {
    startWithTree();
    long job = snapshots.startClone("/q/r", "s", "/q/clone");
    stepUntilFileIsHalfCopied();
    snapshots.cancel(job);
    verifyAfterEveryStep("clone", "purge");
  }

  @Test
  public void cancelledRollback() throws Exception {
    startWithTree();
    files.truncate("/q/r/e/c", 12, "client");
    files.delete("/q/r/d/a", false);
    files.rename("/q/r/d/b", "/q/left");
    snapshots.cancel(snapshots.startRollback("/q/r", "s", true, false).jobId());
    verifyAfterEveryStep("rollback");

    long job = snapshots.startRollback("/q/r", "s", true, false).jobId();
    stepUntilFileIsHalfCopied();
    snapshots.cancel(job);
    verifyAfterEveryStep("undo", "purge");
  }

  @Test
  public void reviewExcusesOnlyItsOwnRoots() throws Exception {
    startWithTree();
    long deleted = idOf("/q/r/d/a");
    files.delete("/q/r/d/a", false);
    cluster.write("/q/second/root/f", 10, 10);
    snapshots.create("/q/second/root", "s");
    files.delete("/q/second/root/f", false);
    cluster.finishJobs(random);
    files.setStoragePolicy("/q/second", "COLD");
    without(SnapshotCharges.TABLE, Key.of(deleted), "wrong charge for what snapshots keep");
    verifyAfterEveryStep("review");
  }

  @Test
  public void rollbackOfOneFile() throws Exception {
    startWithTree();
    snapshots.create("/q/r/d/a", "own");
    files.truncate("/q/r/d/a", 0, "client");
    files.removeXAttr("/q/r/d/a", XAttrHelper.buildXAttr("user.x"));
    snapshots.startRollback("/q/r/d/a", "own", false, false);
    verifyAfterEveryStep("rollback", "undo");
  }

  @Test
  public void reclaim() throws Exception {
    startWithTree();
    snapshots.create("/q/r", "heir");
    snapshots.create("/q/r", "newest");
    files.delete("/q/r/d/a", false);
    snapshots.delete("/q/r", List.of("newest"));
    withoutJob("reclaim", "is not claimed by snapshot 2");
    verifyAfterEveryStep("reclaim");

    snapshots.delete("/q/r", List.of("s", "heir"));
    withoutJob("reclaim", "is needed by no snapshot", "but no snapshot has the inode");
    without(UndoLog.CLAIMS, rowsOf(UndoLog.CLAIMS).get(0).key(), "is needed by no snapshot");
    findsDamageElsewhere();
    verifyAfterEveryStep("reclaim");
    assertThat(notes).anyMatch(note -> note.endsWith("charges for what snapshots keep (1)."));
  }

  @Test
  public void reclaimOfAWindowThatHasPassedToAnotherSnapshot() throws Exception {
    start(2);
    cluster.mkdirs("/r");
    snapshots.create("/r", "heir");
    for (int i = 0; i < 6; i++) {
      cluster.mkdirs("/r/" + i);
    }
    snapshots.create("/r", "second");
    ListingIndexer indexer =
        new ListingIndexer(cluster.runner(), NamespaceReader::standalone, 0, 100);
    for (boolean more = true; more; ) {
      more = indexer.step(idOf("/r"));
    }

    snapshots.delete("/r", List.of("second"));
    verifyAfterEveryStep("reclaim");
    assertThat(rowsOf(ListingIndex.ROWS)).hasSizeGreaterThan(2);

    snapshots.delete("/r", List.of("heir"));
    verifyAfterEveryStep("reclaim");
    assertThat(rowsOf(ListingIndex.ROWS)).isEmpty();
  }

  @Test
  public void recordThatReclaimHasPassedIsDamage() throws Exception {
    startWithTree();
    files.delete("/q/r/d/a", false);
    List<Row<UndoValue>> records = rowsOf(UndoLog.RECORDS);
    snapshots.delete("/q/r", List.of("s"));
    stepOnce();
    records.removeAll(rowsOf(UndoLog.RECORDS));
    with(UndoLog.RECORDS, records.get(0).key(), records.get(0).value(), "needed by no snapshot");
  }

  @Test
  public void conform() throws Exception {
    startWithLargeFiles();
    long file = idOf(NESTED + "/large");
    files.setReplication(NESTED + "/large", (short) 2);
    stepOnce();
    withoutJob("conform", "asks for 1 replicas, and the file for 2", "is frozen by job");
    changed(
        NamespaceTables.EXTENTS,
        NamespaceTables.extentKey(file, 3),
        extent -> extent.toBuilder().setReplication(1).build(),
        "Extent 3 of file " + file + " asks for 1 replicas");
    verifyAfterEveryStep("conform");

    files.truncate(NESTED + "/large", 0, "client");
    withoutJob("conform", "has a row in extents that it does not count");
    verifyAfterEveryStep("conform");
  }

  @Test
  public void purgeThatWaitsForAConform() throws Exception {
    startWithLargeFiles();
    cluster.mkdirs("/q/out");
    files.rename(NESTED + "/large", "/q/out/large");
    files.setReplication("/q/out/large", (short) 2);
    files.delete("/q/out", true);
    verifyAfterEveryStep("conform", "purge");
  }

  @Test
  public void indexingAfterAnUpgrade() throws Exception {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 2);
    cluster = clusters.steppedInOldestFormat();
    for (int i = 0; i < 5; i++) {
      cluster.create("/d/f" + i, "writer", 10);
    }
    cluster.files().setQuota("/d", 100, 1_000, null);
    cluster.snapshots().create("/d", "s");
    cluster.finishJobs(random);
    cluster.files().finalizeUpgrade();
    withoutJob("index-open-files", "waits for 1 jobs, but 0 are mending it");
    verifyAfterEveryStep("index-open-files", "index-quotas");
    assertThat(notes).anyMatch(note -> note.endsWith("Left unchecked: indexes of open files (1)."));
  }

  @Test
  public void concat() throws Exception {
    startWithLargeFiles();
    long target = idOf(NESTED + "/small");
    FutureTask<Void> call =
        new FutureTask<>(
            () -> {
              files.concat(NESTED + "/small", new String[] {NESTED + "/large"});
              return null;
            });
    new Thread(call).start();
    Await.until("the concat has its job", () -> !PausedJobs.running(cluster).isEmpty());
    stepOnce();
    withoutJob("concat", "should have 2 bytes in 2 extents, but has 22 in 22");
    without(
        NamespaceTables.EXTENTS,
        NamespaceTables.extentKey(target, 21),
        "should have 22 bytes in 22 extents");
    verifyAfterEveryStep("concat", "purge");
    call.get();
  }

  @Test
  public void countAndReview() throws Exception {
    start(100);
    cluster.write("/big/root/f", 10, 10);
    for (int i = 0; i < 1_000; i++) {
      cluster.create("/big/f" + i, "writer", 10);
    }
    snapshots.create("/big/root", "s");
    files.delete("/big/root/f", false);
    files.setQuota("/big", 2_000, HdfsConstants.QUOTA_DONT_SET, null);
    withoutJob("count", "waits for a job that has ended");
    withoutJob("review", "has the wrong charge", "has lost its job");
    changedCounter("/q", UsageCounter.Builder::clearLive, "is charged 0 names");
    verifyAfterEveryStep("count", "review");
    assertThat(notes).anyMatch(note -> note.endsWith("Left unchecked: quota counters (1)."));
  }

  @Test
  public void namesOnlyTheFirstOfManyJobs() throws Exception {
    start(2);
    for (int i = 0; i < 25; i++) {
      cluster.mkdirs("/d/e");
      files.delete("/d", true);
    }
    Verification found = PausedJobs.verify(cluster);
    assertThat(found.summary()).endsWith("beside 25 unfinished jobs");
    assertThat(found.notes()).hasSize(21).endsWith("More jobs are unfinished.");
  }

  private void verifyAfterEveryStep(String... kinds) throws Exception {
    do {
      PausedJobs.running(cluster).forEach(job -> kindsSeen.add(job.getKind()));
      notes.addAll(PausedJobs.verify(cluster).notes());
    } while (step());
    assertThat(PausedJobs.running(cluster)).isEmpty();
    assertThat(kindsSeen).contains(kinds);
  }

  private void stepOnce() throws IOException {
    assertThat(step()).as("a job is left").isTrue();
  }

  private boolean step() throws IOException {
    assertThat(++steps).as("steps, leaving %s", PausedJobs.running(cluster)).isLessThan(MAX_STEPS);
    return cluster.stepAnyJob(random);
  }

  private void stepUntilFileIsHalfCopied() throws IOException {
    while (halfCopiedFile() == null) {
      stepOnce();
    }
  }

  private Row<CopyTask> halfCopiedFile() throws IOException {
    return rowsOf(SubtreeCopier.TASKS).stream()
        .filter(task -> task.value().getExtentsDone() % 5 > 0)
        .findFirst()
        .orElse(null);
  }

  private void findsDamageElsewhere() throws Exception {
    without(
        NamespaceTables.EXTENTS,
        NamespaceTables.extentKey(idOf("/q/other"), 1),
        "should have 20 bytes");
    with(
        NamespaceTables.ENTRIES,
        NamespaceTables.detachedEntryKey(NOBODY),
        Inode.newBuilder().setId(NOBODY).build(),
        "Inode 999999 ('999999') cannot be reached");
  }

  private void withoutJob(String kind, String... found) throws Exception {
    List<Row<JobRow>> jobs = rowsOf(JobTables.RUNNING);
    jobs.removeIf(job -> !job.value().getKind().equals(kind));
    for (Row<JobRow> job : jobs) {
      put(JobTables.RUNNING, job.key(), null);
    }
    assertFinds(found);
    for (Row<JobRow> job : jobs) {
      put(JobTables.RUNNING, job.key(), job.value());
    }
  }

  private void changedCounter(String path, UnaryOperator<UsageCounter.Builder> change, String found)
      throws Exception {
    changed(
        UsageCounterUpdater.TABLE,
        Key.of(idOf(path)),
        row -> change.apply(row.toBuilder()).build(),
        found);
  }

  private <V extends MessageLite> void without(Table<V> table, Key key, String found)
      throws Exception {
    with(table, key, null, found);
  }

  private <V extends MessageLite> void with(Table<V> table, Key key, V value, String found)
      throws Exception {
    changed(table, key, row -> value, found);
  }

  private <V extends MessageLite> void changed(
      Table<V> table, Key key, UnaryOperator<V> change, String found) throws Exception {
    V sound = cluster.runner().read(tx -> Optional.ofNullable(tx.read(table, key))).orElse(null);
    put(table, key, change.apply(sound));
    assertFinds(found);
    put(table, key, sound);
  }

  private void assertFinds(String... found) throws IOException {
    assertThat(String.join("\n", PausedJobs.inspect(cluster).problems())).contains(found);
  }

  private <V extends MessageLite> void put(Table<V> table, Key key, V value) throws IOException {
    cluster.runner().update(tx -> tx.updateAtCommit(table, key, old -> value));
  }

  private <V extends MessageLite> List<Row<V>> rowsOf(Table<V> table) throws IOException {
    List<Row<V>> rows = new ArrayList<>();
    cluster.runner().forEachRow(table, rows::add);
    rows.sort(Comparator.comparing(Row::key));
    return rows;
  }

  private long idOf(String path) throws IOException {
    return files.getFileInfo(path).getFileId();
  }
}
