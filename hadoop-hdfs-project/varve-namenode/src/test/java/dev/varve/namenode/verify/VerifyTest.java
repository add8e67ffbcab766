package dev.varve.namenode.verify;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.ByteString;
import com.google.protobuf.Empty;
import com.google.protobuf.Int64Value;
import com.google.protobuf.MessageLite;
import dev.varve.client.Verification;
import dev.varve.dal.Key;
import dev.varve.dal.Table;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.files.OpenFileManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.ExtendedAttribute;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.LiveState;
import dev.varve.namenode.inode.rows.SnapshotSchedule;
import dev.varve.namenode.inode.rows.UndoValue;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.quota.QuotaIndex;
import dev.varve.namenode.quota.QuotaReviewScheduler;
import dev.varve.namenode.quota.SnapshotCharges;
import dev.varve.namenode.quota.UsageCounterUpdater;
import dev.varve.namenode.quota.rows.PendingReview;
import dev.varve.namenode.quota.rows.QuotaIndexRow;
import dev.varve.namenode.quota.rows.UsageCounter;
import dev.varve.namenode.snapshot.SnapshotManager;
import dev.varve.namenode.snapshot.SubtreeCopier;
import dev.varve.namenode.snapshot.rows.CopyTask;
import dev.varve.namenode.undolog.SnapshotCatalog;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.util.EnumSet;
import java.util.List;
import java.util.NavigableSet;
import java.util.Random;
import java.util.TreeSet;
import java.util.function.UnaryOperator;
import java.util.stream.LongStream;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.security.AccessControlException;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Damages one small file system in every way, and repairs it after each. */
public class VerifyTest {
  private static final long NOBODY = 999_999;

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;
  private long directory;
  private long file;
  private long open;
  private long deleted;

  @Before
  public void build() throws Exception {
    cluster = clusters.stepped();
    ClientProtocol files = cluster.files();
    file = cluster.write("/d/sub/file", 25, 10);
    deleted = cluster.write("/d/deleted", 10, 10);
    open = cluster.create("/d/open", "writer", 10);
    files.addBlock("/d/open", "writer", null, null, open, null, null);
    files.setXAttr(
        "/d/sub/file",
        XAttrHelper.buildXAttr("user.a", new byte[1]),
        EnumSet.of(XAttrSetFlag.CREATE));
    files.setQuota("/d", 100, 1_000, null);
    cluster.snapshots().create("/d", "kept");
    cluster.snapshots().create("/d", "gone");
    files.delete("/d/deleted", false);
    cluster.snapshots().delete("/d", List.of("gone"));
    directory = files.getFileInfo("/d").getFileId();
    cluster.verify(random);
  }

  @After
  public void isSoundAgain() throws Exception {
    cluster.verify(random);
  }

  @Test
  public void findsDamageToTheTree() throws Exception {
    Key sub = NamespaceTables.entryKey(directory, "sub");
    without(NamespaceTables.LOCATIONS, Key.of(file), "is not where its place says");
    without(
        NamespaceTables.ENTRIES,
        sub,
        "cannot be reached from the root",
        "does not lead to its entry",
        "counts 2 children, but has 1");
    without(NamespaceTables.DIRECTORIES, Key.of(directory), "has lost its row");
    with(
        NamespaceTables.DIRECTORIES,
        Key.of(file),
        Directory.getDefaultInstance(),
        "has a directory's row, but is none");
    changed(
        NamespaceTables.DIRECTORIES,
        Key.of(NamespaceTables.ROOT_INODE_ID),
        row -> row.toBuilder().setSnapshotRoots(2).build(),
        "counts 2 snapshot roots");
    with(
        NamespaceTables.ENTRIES,
        NamespaceTables.detachedEntryKey(NOBODY),
        Inode.newBuilder().setId(NOBODY).build(),
        "cannot be reached");
    changedLive(directory, live -> live.setFrozenBy(77), "is frozen by job 77");
    with(
        SubtreeFreezer.TABLE,
        Key.of(0).add(file),
        Int64Value.of(77),
        "is listed as frozen by job 77");
    with(SubtreeCopier.TASKS, Key.of(77).add(file), CopyTask.getDefaultInstance(), "unfinished");
  }

  @Test
  public void findsDirectoriesThatHoldEachOther() throws Exception {
    long sub = cluster.files().getFileInfo("/d/sub").getFileId();
    Key loop = NamespaceTables.entryKey(sub, "loop");
    put(NamespaceTables.ENTRIES, loop, read(NamespaceTables.ENTRIES, entryOf(directory)));
    InodeLocation beneathItself =
        InodeLocation.newBuilder().setParent(sub).setName(ByteString.copyFromUtf8("loop")).build();
    with(
        NamespaceTables.LOCATIONS,
        Key.of(directory),
        beneathItself,
        "('file') cannot be reached from the root");
    put(NamespaceTables.ENTRIES, loop, null);
  }

  @Test
  public void findsDamageToFiles() throws Exception {
    Key second = NamespaceTables.extentKey(file, 1);
    without(
        NamespaceTables.EXTENTS,
        second,
        "does not follow the one before",
        "should have 25 bytes in 3 extents",
        "1 too many references");
    changed(
        NamespaceTables.EXTENTS,
        second,
        row -> row.toBuilder().setReplication(2).build(),
        "asks for 2 replicas, and the file for 1",
        "1 too few references that ask for 2");
    changed(
        NamespaceTables.EXTENTS,
        second,
        row -> row.toBuilder().setBlockId(NOBODY).build(),
        "Block 999999 is referred to, but does not exist");
    changed(
        NamespaceTables.EXTENTS,
        NamespaceTables.extentKey(file, 2),
        row -> row.toBuilder().setLength(9).build(),
        "has 5 bytes, but a file sees 9");
    with(
        NamespaceTables.EXTENTS,
        NamespaceTables.extentKey(NOBODY, 0),
        read(NamespaceTables.EXTENTS, second),
        "has a row in extents");
    without(
        PerInodeTable.XATTRS.table(),
        anyKey(PerInodeTable.XATTRS.table()),
        "counts 1 extended attributes, but has 0");
    with(
        PerInodeTable.XATTRS.table(),
        Key.of(open).add("x"),
        ExtendedAttribute.getDefaultInstance(),
        "has a row in xattrs");
    without(OpenFileManager.TABLE, OpenFileManager.key(open), "is not listed as open");
    with(
        OpenFileManager.TABLE,
        OpenFileManager.key(file),
        Empty.getDefaultInstance(),
        "is listed as open, but has no writer");
    changedLive(
        open,
        live -> live.setWriter(live.getWriter().toBuilder().setBlockId(NOBODY)),
        "which is not writing it",
        "which does not know that");
  }

  @Test
  public void findsBlockThatCountsTooMany() throws Exception {
    long block = read(NamespaceTables.EXTENTS, NamespaceTables.extentKey(file, 0)).getBlockId();
    cluster
        .runner()
        .update(tx -> cluster.blockService().blockManager().addReferences(tx, block, 1, 3));
    assertThat(cluster.runVerification(random).problems())
        .containsExactly(
            "Block " + block + " counts 3 too many references that ask for 1 replicas");
    cluster
        .runner()
        .update(tx -> cluster.blockService().blockManager().addReferences(tx, block, 1, -3));
  }

  @Test
  public void findsDamageToTheCatalog() throws Exception {
    Key snapshot = anyKey(SnapshotCatalog.SNAPSHOTS);
    without(
        SnapshotCatalog.SNAPSHOTS,
        snapshot,
        "leads to no such snapshot",
        "should have 1 snapshots",
        "says that 1 snapshots exist",
        "is needed by no snapshot",
        "but no snapshot has the inode");
    without(SnapshotCatalog.NAMES, anyKey(SnapshotCatalog.NAMES), "cannot be found by its name");
    without(
        SnapshotCatalog.SNAPSHOTTABLE,
        SnapshotCatalog.snapshottableKey(directory),
        "is not listed as snapshottable");
    changedLive(
        directory,
        LiveState.Builder::clearSnapshottable,
        "has lost its root",
        "allows no snapshots");
    with(
        SnapshotCatalog.SCHEDULES,
        SnapshotCatalog.snapshottableKey(file),
        SnapshotSchedule.getDefaultInstance(),
        "snapshot_schedules");
    changed(
        SnapshotCatalog.SNAPSHOTS,
        snapshot,
        row -> row.toBuilder().addJobs(77).build(),
        "is pinned by a job");
    changed(
        SnapshotManager.COUNTER,
        SnapshotManager.COUNTER_KEY,
        row -> row.toBuilder().clearLastId().build(),
        "yet to be issued");
  }

  @Test
  public void findsDamageToTheUndoLog() throws Exception {
    without(
        UndoLog.RECORDS,
        anyKey(UndoLog.RECORDS),
        "is in the index, but not in the log",
        "1 claims are on no record");
    without(UndoLog.CHANGES, anyKey(UndoLog.CHANGES), "is missing from the index");
    without(UndoLog.CLAIMS, anyKey(UndoLog.CLAIMS), "is not claimed by snapshot 1");
    without(NamespaceTables.TOMBSTONES, Key.of(deleted), "has no tombstone");
    with(
        NamespaceTables.TOMBSTONES,
        Key.of(file),
        read(NamespaceTables.TOMBSTONES, Key.of(deleted)),
        "has a tombstone, but exists");
    with(UndoLog.RECORDS, Key.of(NOBODY), UndoValue.getDefaultInstance(), "makes no sense");
    changed(
        UndoLog.RECORDS,
        anyKey(UndoLog.RECORDS),
        row -> row.toBuilder().setBefore(ByteString.fromHex("ff")).build(),
        "is damaged");
  }

  @Test
  public void findsDamageToQuotaCounters() throws Exception {
    Key key = Key.of(directory);
    without(UsageCounterUpdater.TABLE, key, "has lost its quota counter");
    with(
        UsageCounterUpdater.TABLE,
        Key.of(NOBODY),
        UsageCounter.getDefaultInstance(),
        "that it does not know of");
    changed(
        UsageCounterUpdater.TABLE,
        key,
        row -> row.toBuilder().clearLive().build(),
        "is charged 0 names and 0 bytes, but holds 4 names and 35 bytes");
    changed(
        UsageCounterUpdater.TABLE,
        key,
        row -> row.toBuilder().clearKept().build(),
        "but the ledger has 1 names and 10 bytes");
    changed(
        UsageCounterUpdater.TABLE,
        key,
        row -> row.toBuilder().setCountingJob(77).build(),
        "waits for a job");
    without(
        SnapshotCharges.TABLE,
        Key.of(deleted),
        "wrong charge for what snapshots keep of inode " + deleted);
  }

  @Test
  public void findsDamageToTheQuotaRowsOfRoots() throws Exception {
    Key nobody = Key.of(NOBODY);
    with(
        QuotaIndex.TABLE,
        nobody,
        QuotaIndexRow.getDefaultInstance(),
        "a ledger that nothing needs");
    with(
        QuotaReviewScheduler.TABLE, nobody, PendingReview.getDefaultInstance(), "has lost its job");
    changed(
        UsageCounterUpdater.TABLE,
        Key.of(directory),
        row -> row.toBuilder().addReviews(NOBODY).build(),
        "waits for a review");
  }

  @Test
  public void namesOnlyTheFirstOfManyProblems() throws Exception {
    List<Key> strays =
        LongStream.range(0, 150).mapToObj(i -> OpenFileManager.key(NOBODY + i)).toList();
    for (Key stray : strays) {
      put(OpenFileManager.TABLE, stray, Empty.getDefaultInstance());
    }
    Verification found = cluster.runVerification(random);
    assertThat(found.problemCount()).isEqualTo(150);
    assertThat(found.problems()).hasSize(100);
    for (Key stray : strays) {
      put(OpenFileManager.TABLE, stray, null);
    }
  }

  @Test
  public void waitsForOtherJobsAndOutlivesItsNameNode() throws Exception {
    cluster.snapshots().startRollback("/d", "kept", true, false);
    long job = cluster.snapshots().startVerify();
    while (cluster.isRunning(job)) {
      cluster.stepAnyJob(random);
      cluster.replaceNameNode();
    }
    assertThat(cluster.snapshots().job(job).verification().orElseThrow().problems()).isEmpty();
  }

  @Test
  public void isForTheSuperuser() {
    assertThatThrownBy(() -> SimulatedClusterRule.as("ann", cluster.snapshots()::startVerify))
        .isInstanceOf(AccessControlException.class);
  }

  private <V extends MessageLite> void without(Table<V> table, Key key, String... found)
      throws Exception {
    with(table, key, null, found);
  }

  private void changedLive(long inode, UnaryOperator<LiveState.Builder> change, String... found)
      throws Exception {
    changed(
        NamespaceTables.ENTRIES,
        entryOf(inode),
        row -> row.toBuilder().setLive(change.apply(row.getLive().toBuilder())).build(),
        found);
  }

  private <V extends MessageLite> void changed(
      Table<V> table, Key key, UnaryOperator<V> change, String... found) throws Exception {
    with(table, key, change.apply(read(table, key)), found);
  }

  private <V extends MessageLite> void with(Table<V> table, Key key, V value, String... found)
      throws Exception {
    V sound = read(table, key);
    put(table, key, value);
    assertThat(String.join("\n", cluster.runVerification(random).problems())).contains(found);
    put(table, key, sound);
  }

  private <V extends MessageLite> void put(Table<V> table, Key key, V value) throws IOException {
    cluster.runner().update(tx -> tx.updateAtCommit(table, key, old -> value));
  }

  private <V extends MessageLite> V read(Table<V> table, Key key) throws IOException {
    return cluster.runner().read(tx -> tx.read(table, key));
  }

  private Key entryOf(long inode) throws IOException {
    return NamespaceTables.entryKey(read(NamespaceTables.LOCATIONS, Key.of(inode)));
  }

  /** The lowest, so that every back end gives the same. */
  private Key anyKey(Table<?> table) throws IOException {
    NavigableSet<Key> keys = new TreeSet<>();
    cluster.runner().forEachRow(table, row -> keys.add(row.key()));
    return keys.first();
  }
}
