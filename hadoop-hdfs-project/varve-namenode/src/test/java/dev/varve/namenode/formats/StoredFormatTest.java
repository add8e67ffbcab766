package dev.varve.namenode.formats;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Lists;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.security.TokenCalls;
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
          "key_rings",
          "snapshot_counter",
          "quota_control",
          "block_controls",
          "datanodes",
          "tallies",
          "leases");

  @Rule public final TestStores stores = new TestStores();

  private final Random dice = RigRule.dice();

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
                  Lists.transform(Declarations.tables(), table -> table.constant().id()));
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
    try (Rig rig =
        Rig.reopened(
            store, SampleStore.settings(), archive.stoppedAt(), archive.replicasByDataNode())) {
      PausedJobs.verifyUntilAllEnd(rig);
      rig.verify(dice);
      assertThat(Sight.of(rig)).isEqualTo(archive.contents());
      upgrade(rig);
      rig.verify(dice);
      assertThat(Sight.of(rig)).as("after the upgrade").isEqualTo(archive.contents());
      finishWhatWasBegun(rig, archive);
      deleteEverything(rig);
      assertThat(lastingRows(store)).isEqualTo(lasting);
    }
  }

  private static void upgrade(Rig rig) throws Exception {
    String address = rig.runner().read(StoreMembership::members).get(0).address();
    if (!rig.files().upgradeStatus()) {
      assertThatThrownBy(rig.files()::finalizeUpgrade)
          .hasMessageEndingWith("earlier release are running: " + address);
      assertThat(rig.files().upgradeStatus()).isFalse();
    }
    StoreMembership.join(rig.runner(), address, Duration.ofMinutes(1));
    rig.files().finalizeUpgrade();
    assertThat(rig.files().upgradeStatus()).isTrue();
  }

  private void finishWhatWasBegun(Rig rig, StoreArchive archive) throws Exception {
    assertThat(SampleStore.renameOnce(rig)).as("the answer to a replay").isTrue();
    for (JobStatus job : rig.snapshots().jobs(rig.snapshots().jobs(new byte[0]).cursor()).items()) {
      assertThat(rig.snapshots().job(job.id()).state()).isEqualTo(JobStatus.State.SUCCEEDED);
    }

    Token<DelegationTokenIdentifier> token = new Token<>();
    token.decodeFromUrlString(archive.token());
    TokenCalls tokens = SampleStore.tokenCalls(rig);
    assertThat(tokens.renewDelegationToken(token)).isGreaterThan(rig.clock().millis());
    tokens.cancelDelegationToken(token);

    rig.files().renewLease(SampleStore.WRITER, null);
    rig.files().recoverLease(SampleStore.OPEN_FILE, "heir");
    rig.settleBlocks();
    assertThat(rig.files().isFileClosed(SampleStore.OPEN_FILE)).isTrue();
    assertThat(rig.files().getFileInfo(SampleStore.OPEN_FILE).getLen()).isEqualTo(6);

    rig.snapshots().startRollback("/home", "outer", false, true);
    rig.verify(dice);
    assertThat(rig.files().getFileInfo("/home/ann/deleted").getLen()).isEqualTo(25);
  }

  /** What is left over then has a key that this version no longer finds. */
  private void deleteEverything(Rig rig) throws Exception {
    for (SnapshotInfo snapshot : Sight.snapshots(rig)) {
      String root = snapshot.root().toString();
      for (String tag : snapshot.holds()) {
        rig.snapshots().release(root, snapshot.name(), tag);
      }
      rig.snapshots().delete(root, List.of(snapshot.name()));
    }
    for (HdfsFileStatus top : rig.list("/")) {
      rig.files().delete(top.getFullName("/"), true);
    }
    rig.verify(dice);
    rig.assertDataNodesComeToHold(Set.of());
    for (var declared : Declarations.tables()) {
      String table = declared.constant().toString();
      if (!LASTING.contains(table) && !Set.of("receipts", "ended_jobs").contains(table)) {
        boolean hasOne = Set.of("members", "entries", "places", "directories").contains(table);
        assertThat(rig.countRows(declared.constant()))
            .as("rows of %s", table)
            .isEqualTo(hasOne ? 1 : 0);
      }
    }
  }

  private static Map<String, Long> lastingRows(Store store) throws Exception {
    Map<String, Long> counts = new TreeMap<>();
    for (var table : Declarations.tables()) {
      if (LASTING.contains(table.constant().toString())) {
        store.sweep(
            table.constant(), row -> counts.merge(table.constant().toString(), 1L, Long::sum) > 0);
      }
    }
    return counts;
  }

  /** The same user on every machine. */
  private static void asSuperuser(ThrowingRunnable work) throws Exception {
    RigRule.as(
        "hdfs",
        () -> {
          work.run();
          return null;
        });
  }
}
