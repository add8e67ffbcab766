package dev.varve.namenode.quota;

import static org.apache.hadoop.hdfs.protocol.HdfsConstants.QUOTA_DONT_SET;
import static org.apache.hadoop.hdfs.protocol.HdfsConstants.QUOTA_RESET;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.tuple;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.io.IOException;
import java.util.EnumSet;
import java.util.List;
import java.util.Random;
import java.util.concurrent.Callable;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.Options.Rename;
import org.apache.hadoop.fs.PathIsNotDirectoryException;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.QuotaByStorageTypeExceededException;
import org.apache.hadoop.hdfs.protocol.SnapshotAccessControlException;
import org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.security.AccessControlException;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class QuotaTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;
  private ClientProtocol files;

  @Before
  public void start() throws IOException {
    cluster = clusters.stepped();
    files = cluster.files();
    cluster.mkdirs("/q", "/other");
  }

  @After
  public void verify() throws Exception {
    cluster.verify(random);
  }

  @Test
  public void namesAreLimitedAndTheDirectoryItselfIsOne() throws Exception {
    limitNames("/q", 3);
    cluster.mkdirs("/q/a");
    cluster.write("/q/a/f", 0, 10);

    assertThatThrownBy(() -> cluster.mkdirs("/q/b"))
        .isInstanceOf(NSQuotaExceededException.class)
        .hasMessage(
            "The NameSpace quota (directories and files) of directory /q is exceeded: quota=3 file count=4");
    cluster.write("/q/a/f", 5, 10);
    files.rename("/q/a/f", "/q/f");
    files.delete("/q/a", true);
    cluster.mkdirs("/q/b");
    assertCharged("/q", 3, 5);
  }

  @Test
  public void blockBeingWrittenIsChargedInFull() throws Exception {
    limitSpace("/q", 25);
    long id = cluster.create("/q/f", "writer", 10);
    LocatedBlock block = files.addBlock("/q/f", "writer", null, null, id, null, null);
    assertCharged("/q", 2, 10);
    files.complete("/q/f", "writer", cluster.dataNodes().write(block, 4), id);
    assertCharged("/q", 2, 4);

    assertThatThrownBy(() -> cluster.write("/q/g", 1, 22))
        .isInstanceOf(DSQuotaExceededException.class)
        .hasMessage(
            "The DiskSpace quota of /q is exceeded: quota = 25 B = 25 B but diskspace consumed = 26 B = 26 B");
    assertThatThrownBy(() -> files.setReplication("/q/f", (short) 7))
        .isInstanceOf(DSQuotaExceededException.class);
    limitSpace("/q", 9);
    assertThatThrownBy(
            () ->
                files.append(
                    "/q/f", "writer", new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND))))
        .isInstanceOf(DSQuotaExceededException.class);
    assertThat(files.isFileClosed("/q/f")).isTrue();
    assertCharged("/q", 3, 4);
  }

  @Test
  public void directoryOverItsQuotaCanStillShrinkAndBeRearranged() throws Exception {
    cluster.write("/q/a/f", 20, 10);
    files.setQuota("/q", 1, 1, null);

    files.rename("/q/a", "/q/b");
    files.truncate("/q/b/f", 15, "writer");
    assertCharged("/q", 3, 15);
    files.delete("/q/b", true);
    assertCharged("/q", 1, 0);
  }

  @Test
  public void storageTypesFollowThePolicyThatFilesInherit() throws Exception {
    files.setQuota("/q", QUOTA_DONT_SET, 15, StorageType.SSD);
    cluster.write("/q/fast/f", 10, 10);
    cluster.write("/other/g", 10, 10);
    files.setReplication("/q/fast/f", (short) 3);
    files.setStoragePolicy("/q/fast", "ONE_SSD");

    QuotaUsage usage = files.getQuotaUsage("/q");
    assertThat(usage.getTypeQuota(StorageType.SSD)).isEqualTo(15);
    assertThat(usage.getTypeConsumed(StorageType.SSD)).isEqualTo(10);
    assertThat(usage.getTypeConsumed(StorageType.DISK)).isEqualTo(20);
    assertThatThrownBy(() -> files.rename("/other/g", "/q/fast/g"))
        .isInstanceOf(QuotaByStorageTypeExceededException.class)
        .hasMessageStartingWith("Quota by storage type : SSD on path : /q is exceeded");
    files.rename("/other/g", "/q/g");
    assertThatThrownBy(() -> files.rename("/q/g", "/q/fast/g"))
        .isInstanceOf(QuotaByStorageTypeExceededException.class);
  }

  @Test
  public void renameThatDoesNotFitChangesNothing() throws Exception {
    cluster.write("/other/d/f", 7, 10);
    cluster.write("/q/old", 1, 10);
    limitNames("/q", 2);
    limitNames("/other", 9);

    assertThatThrownBy(() -> files.rename2("/other/d", "/q/d"))
        .isInstanceOf(NSQuotaExceededException.class);
    assertCharged("/other", 3, 7);
    files.rename2("/other/d/f", "/q/old", Rename.OVERWRITE);
    assertCharged("/other", 2, 0);
    assertCharged("/q", 2, 7);
  }

  @Test
  public void whatSnapshotKeepsStaysChargedUntilItGoes() throws Exception {
    cluster.write("/q/file", 10, 10);
    cluster.write("/q/tree/file", 20, 10);
    cluster.write("/q/cut", 30, 10);
    limitSpace("/q", 60);
    cluster.snapshots().create("/", "s");

    files.delete("/q/file", false);
    files.truncate("/q/cut", 5, "writer");
    files.delete("/q/tree", true);
    assertCharged("/q", 5, 60);
    cluster.finishJobs(random);
    assertCharged("/q", 5, 60);
    ContentSummary summary = files.getContentSummary("/q");
    assertThat(summary.getSnapshotSpaceConsumed()).isEqualTo(55);
    assertThat(summary.getLength() - summary.getSnapshotLength()).isEqualTo(5);
    assertThat(summary.getSnapshotFileCount()).isEqualTo(2);
    assertThat(summary.getSnapshotDirectoryCount()).isEqualTo(1);
    assertThatThrownBy(() -> cluster.write("/q/new", 1, 1))
        .isInstanceOf(DSQuotaExceededException.class);

    cluster.snapshots().delete("/", List.of("s"));
    cluster.finishJobs(random);
    assertCharged("/q", 3, 5);
  }

  @Test
  public void quotaThatIsSetLaterCountsWhatSnapshotsKeep() throws Exception {
    cluster.write("/q/f", 10, 10);
    cluster.snapshots().create("/q", "s");
    files.rename("/q/f", "/other/f");
    files.delete("/other/f", false);

    limitSpace("/q", 10);
    limitSpace("/other", 10);
    cluster.finishJobs(random);
    assertCharged("/q", 2, 10);
    assertCharged("/other", 1, 0);
    files.rename("/q", "/other/q");
    cluster.finishJobs(random);
    assertCharged("/other", 3, 10);
  }

  @Test
  public void rollbackRestoresLimitsAndIsNeverRefused() throws Exception {
    cluster.write("/q/root/d/f", 30, 10);
    limitNames("/q/root/d", 7);
    cluster.snapshots().create("/q/root", "s");
    files.rename("/q/root/d", "/other/d");
    limitNames("/q/root", 1);
    files.setQuota("/q", 1, 1, null);
    cluster.finishJobs(random);

    cluster.snapshots().startRollback("/q/root", "s", false, false);
    cluster.finishJobs(random);

    assertThat(files.getQuotaUsage("/q/root").getQuota()).isEqualTo(-1);
    assertThat(files.getQuotaUsage("/q/root/d").getQuota()).isEqualTo(7);
    assertCharged("/q/root/d", 2, 30);
    assertCharged("/q", 4, 30);
  }

  @Test
  public void cloneIsChargedInFullOrRefusedWhole() throws Exception {
    cluster.write("/other/a/f", 30, 10);
    cluster.snapshots().create("/other", "s");
    limitSpace("/q", 59);

    cluster.snapshots().startClone("/other", "s", "/q/first");
    cluster.finishJobs(random);
    long second = cluster.snapshots().startClone("/other", "s", "/q/second");
    cluster.finishJobs(random);

    assertThat(cluster.snapshots().job(second).failure().orElseThrow().toString())
        .contains("DSQuotaExceededException");
    assertThat(files.getFileInfo("/q/second")).isNull();
    assertCharged("/q", 4, 30);
    assertThat(cluster.countRows(UsageCounterUpdater.TABLE)).isEqualTo(1);
  }

  @Test
  public void writesCostNothingMoreWithoutQuotaOnTheirPath() throws Exception {
    Callable<Long> trips =
        () -> {
          long before = clusters.store().roundTrips();
          cluster.mkdirs("/other/a/b");
          files.rename("/other/a/b", "/other/b");
          files.delete("/other/a", true);
          files.delete("/other/b", true);
          return clusters.store().roundTrips() - before;
        };
    trips.call();
    long without = trips.call();
    cluster.assertNoRowsIn(UsageCounterUpdater.TABLE);

    limitNames("/q", 5);
    assertThat(trips.call()).isEqualTo(without);
    limitNames("/q", QUOTA_RESET);
    cluster.assertNoRowsIn(UsageCounterUpdater.TABLE);
  }

  @Test
  public void mistakesAreRefusedAsApacheRefusesThem() throws Exception {
    cluster.write("/q/f", 0, 10);
    cluster.snapshots().create("/q", "s");

    assertThatThrownBy(() -> limitNames("/q/f", 1)).isInstanceOf(PathIsNotDirectoryException.class);
    assertThatThrownBy(() -> limitNames("/none", 1)).hasMessage("Directory does not exist: /none");
    assertThatThrownBy(() -> limitNames("/q", -2)).isInstanceOf(IllegalArgumentException.class);
    assertThatThrownBy(() -> limitNames("/q/.snapshot/s", 1))
        .isInstanceOf(SnapshotAccessControlException.class);
    assertThatThrownBy(() -> files.setQuota("/q", 1, 1, StorageType.SSD))
        .isInstanceOf(UnsupportedActionException.class);
    assertThatThrownBy(() -> SimulatedClusterRule.as("ann", () -> limitNames("/q", 1)))
        .isInstanceOf(AccessControlException.class)
        .hasMessageContaining("Superuser privilege is required");
    assertThat(files.getQuotaUsage("/q").getQuota()).isEqualTo(-1);
  }

  @Test
  public void ownerOfTheParentMaySetQuotasIfAllowed() throws Exception {
    clusters.conf.setBoolean(DFSConfigKeys.DFS_PERMISSIONS_ALLOW_OWNER_SET_QUOTA_KEY, true);
    files = cluster.addNameNode().files();
    cluster.mkdirs("/q/sub");
    files.setOwner("/q", "ann", null);

    SimulatedClusterRule.as("ann", () -> limitNames("/q/sub", 4));
    assertThat(files.getQuotaUsage("/q/sub").getQuota()).isEqualTo(4);
    assertThatThrownBy(() -> SimulatedClusterRule.as("ann", () -> limitNames("/q", 4)))
        .hasMessageContaining("owner of parent folder");
  }

  private Void limitNames(String path, long limit) throws IOException {
    files.setQuota(path, limit, QUOTA_DONT_SET, null);
    return null;
  }

  private void limitSpace(String path, long limit) throws IOException {
    files.setQuota(path, QUOTA_DONT_SET, limit, null);
  }

  private void assertCharged(String path, long names, long space) throws IOException {
    assertThat(List.of(files.getQuotaUsage(path), files.getContentSummary(path)))
        .extracting(QuotaUsage::getFileAndDirectoryCount, QuotaUsage::getSpaceConsumed)
        .containsExactly(tuple(names, space), tuple(names, space));
  }
}
