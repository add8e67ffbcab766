package dev.varve.namenode.formats;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Lists;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.security.DelegationTokenCalls;
import dev.varve.namenode.verify.PausedJobs;
import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.TreeMap;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.security.token.Token;
import org.assertj.core.api.SoftAssertionsProvider.ThrowingRunnable;
import org.junit.Rule;
import org.junit.Test;

/**
 * Opens the stores in src/test/resources/stored-stores, which earlier code wrote, on the back end
 * that {@link TestStores} picks. Those files never change. A release adds its own with
 * -Dstore.sample=FILE.zip, and it is tested from then on.
 */
public class StoredFormatTest {
  /** The tables whose rows outlast all files. A changed key would leave an old row beside a new. */
  private static final Set<String> LASTING =
      Set.of(
          "leader",
          "clock",
          "format",
          "sequences",
          "datanode_changes",
          "key_rings",
          "snapshot_counter",
          "quota_control",
          "block_controls",
          "datanodes",
          "tallies",
          "leases");

  @Rule public final TestStores stores = new TestStores();

  private final Random random = SimulatedClusterRule.seededRandom();

  @Test
  public void everyStoredVersionOpens() throws Exception {
    File[] archives = new File(getClass().getResource("/stored-stores").toURI()).listFiles();
    assertThat(archives).extracting(File::getName).contains("format-1.zip");
    for (File archive : archives) {
      asSuperuser(() -> check(StoreArchive.unzip(Files.readAllBytes(archive.toPath()))));
    }
  }

  @Test
  public void whatThisVersionWouldStoreOpens() throws Exception {
    asSuperuser(
        () -> {
          byte[] archive = SampleStore.write(stores.open()).zip();
          assertThat(
                  StoreArchive.unzip(archive).rows().stream()
                      .map(row -> Integer.valueOf(row.split(" ", 2)[0]))
                      .distinct())
              .as("the tables that the sample has rows in")
              .containsExactlyElementsOf(
                  Lists.transform(DeclarationScanner.tables(), table -> table.constant().id()));
          check(StoreArchive.unzip(archive));
          if (System.getProperty("store.sample") != null) {
            Files.write(Path.of(System.getProperty("store.sample")), archive);
          }
        });
  }

  private void check(StoreArchive archive) throws Exception {
    Store store = stores.open();
    archive.restore(store);
    Map<String, Long> lasting = lastingRows(store);
    try (SimulatedCluster cluster =
        SimulatedCluster.reopened(
            store, SampleStore.settings(), archive.stoppedAt(), archive.replicasByDataNode())) {
      PausedJobs.verifyUntilAllEnd(cluster);
      cluster.verify(random);
      assertThat(VisibleContents.of(cluster)).isEqualTo(archive.contents());
      upgrade(cluster);
      cluster.verify(random);
      assertThat(VisibleContents.of(cluster)).as("after the upgrade").isEqualTo(archive.contents());
      finishWhatWasBegun(cluster, archive);
      deleteEverything(cluster);
      assertThat(lastingRows(store)).isEqualTo(lasting);
    }
  }

  private static void upgrade(SimulatedCluster cluster) throws Exception {
    String address = cluster.runner().read(StoreMembership::members).get(0).address();
    if (!cluster.files().upgradeStatus()) {
      assertThatThrownBy(cluster.files()::finalizeUpgrade)
          .hasMessageEndingWith("earlier release are running: " + address);
      assertThat(cluster.files().upgradeStatus()).isFalse();
    }
    StoreMembership.join(cluster.runner(), address, Duration.ofMinutes(1));
    cluster.files().finalizeUpgrade();
    assertThat(cluster.files().upgradeStatus()).isTrue();
  }

  private void finishWhatWasBegun(SimulatedCluster cluster, StoreArchive archive) throws Exception {
    assertThat(SampleStore.renameOnce(cluster)).as("the answer to a replay").isTrue();
    for (JobStatus job :
        cluster.snapshots().jobs(cluster.snapshots().jobs(new byte[0]).cursor()).items()) {
      assertThat(cluster.snapshots().job(job.id()).state()).isEqualTo(JobStatus.State.SUCCEEDED);
    }

    Token<DelegationTokenIdentifier> token = new Token<>();
    token.decodeFromUrlString(archive.token());
    DelegationTokenCalls tokens = SampleStore.tokenCalls(cluster);
    assertThat(tokens.renewDelegationToken(token)).isGreaterThan(cluster.clock().millis());
    tokens.cancelDelegationToken(token);

    cluster.files().renewLease(SampleStore.WRITER, null);
    cluster.files().recoverLease(SampleStore.OPEN_FILE, "heir");
    cluster.settleBlocks();
    assertThat(cluster.files().isFileClosed(SampleStore.OPEN_FILE)).isTrue();
    assertThat(cluster.files().getFileInfo(SampleStore.OPEN_FILE).getLen()).isEqualTo(6);

    cluster.snapshots().startRollback("/home", "outer", false, true);
    cluster.verify(random);
    assertThat(cluster.files().getFileInfo("/home/ann/deleted").getLen()).isEqualTo(25);
  }

  /**
   * Deletes all snapshots and files. A row that remains has a key that this version cannot find.
   */
  private void deleteEverything(SimulatedCluster cluster) throws Exception {
    for (SnapshotInfo snapshot : VisibleContents.snapshots(cluster)) {
      String root = snapshot.root().toString();
      for (String tag : snapshot.holds()) {
        cluster.snapshots().release(root, snapshot.name(), tag);
      }
      cluster.snapshots().delete(root, List.of(snapshot.name()));
    }
    for (HdfsFileStatus top : cluster.list("/")) {
      cluster.files().delete(top.getFullName("/"), true);
    }
    cluster.verify(random);
    cluster.assertDataNodesEventuallyHold(Set.of());
    for (var declared : DeclarationScanner.tables()) {
      String table = declared.constant().toString();
      if (table.equals("replica_digests")) {
        assertThat(cluster.countRows(declared.constant()))
            .as("one digest for each storage")
            .isEqualTo(cluster.dataNodes().all().size());
      } else if (!LASTING.contains(table) && !Set.of("receipts", "ended_jobs").contains(table)) {
        boolean hasOne = Set.of("members", "entries", "places", "directories").contains(table);
        assertThat(cluster.countRows(declared.constant()))
            .as("rows of %s", table)
            .isEqualTo(hasOne ? 1 : 0);
      }
    }
  }

  private static Map<String, Long> lastingRows(Store store) throws Exception {
    Map<String, Long> counts = new TreeMap<>();
    for (var table : DeclarationScanner.tables()) {
      if (LASTING.contains(table.constant().toString())) {
        store.forEachRow(
            table.constant(), row -> counts.merge(table.constant().toString(), 1L, Long::sum) > 0);
      }
    }
    return counts;
  }

  /** The same user on every machine. */
  private static void asSuperuser(ThrowingRunnable work) throws Exception {
    SimulatedClusterRule.as(
        "hdfs",
        () -> {
          work.run();
          return null;
        });
  }
}
