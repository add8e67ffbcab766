package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Duration;
import java.util.EnumSet;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.AlreadyBeingCreatedException;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LastBlockWithStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.hdfs.protocol.RecoveryInProgressException;
import org.apache.hadoop.hdfs.server.namenode.LeaseExpiredException;
import org.apache.hadoop.io.EnumSetWritable;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class LeaseManagerTest {
  private static final Duration PAST_SOFT_LIMIT = Duration.ofSeconds(61);

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private SimulatedCluster cluster;
  private ClientProtocol files;
  private long id;
  private LocatedBlock block;

  @Before
  public void openFileWithFlushedBytes() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_LEASE_HARDLIMIT_KEY, 120);
    cluster = clusters.stepped();
    files = cluster.files();
    id = cluster.create("/d/f", "first", 100);
    block = files.addBlock("/d/f", "first", null, null, id, null, null);
    cluster.dataNodes().flush(block, 30);
    files.fsync("/d/f", id, "first", 10);
  }

  @Test
  public void secondWriterIsRefusedWhileTheFirstRenews() throws IOException {
    cluster.clock().advance(PAST_SOFT_LIMIT);
    files.renewLease("first", null);
    assertThatThrownBy(() -> append("second"))
        .isInstanceOf(AlreadyBeingCreatedException.class)
        .hasMessageContaining("currently owned by first");
    assertThatThrownBy(() -> files.truncate("/d/f", 0, "first"))
        .isInstanceOf(AlreadyBeingCreatedException.class)
        .hasMessageContaining("already the current lease holder");
    assertThatThrownBy(() -> files.fsync("/d/f", id, "second", 20))
        .isInstanceOf(LeaseExpiredException.class);
  }

  @Test
  public void secondWriterTakesOverAfterTheSoftLimitWithAllFlushedBytes() throws IOException {
    cluster.clock().advance(PAST_SOFT_LIMIT);
    cluster.dataNodes().step();
    assertThatThrownBy(() -> append("second")).isInstanceOf(RecoveryInProgressException.class);
    assertThatThrownBy(() -> files.fsync("/d/f", id, "first", 20))
        .isInstanceOf(LeaseExpiredException.class);
    cluster.dataNodes().step();

    assertThat(append("second").getLastBlock().getBlockSize()).isEqualTo(30);
  }

  @Test
  public void leaderClosesTheFileAfterTheHardLimit() throws IOException {
    files.renewLease("first", null);
    passAndExpire();
    assertThat(files.isFileClosed("/d/f")).isFalse();
    passAndExpire();
    assertThat(files.isFileClosed("/d/f")).isTrue();
    assertThat(files.getFileInfo("/d/f").getLen()).isEqualTo(30);
    cluster.assertNoRowsIn(OpenFileManager.TABLE, LeaseManager.RENEWALS);
  }

  @Test
  public void fileIsClosedThoughTheNameNodeThatHeardOfItsRecoveryDied() throws IOException {
    cluster.blockService().blockManager().setRecoveryListener(file -> {});
    assertThat(files.recoverLease("/d/f", "second")).isFalse();
    assertThat(files.isFileClosed("/d/f")).isFalse();
    cluster.dataNodes().step();
    cluster.replaceNameNode();

    assertThat(cluster.files().isFileClosed("/d/f")).isTrue();
    assertThat(cluster.files().getFileInfo("/d/f").getLen()).isEqualTo(30);
  }

  @Test
  public void snapshotKeepsTheFlushedLengthThroughRecovery() throws IOException {
    cluster.snapshots().create("/d", "s");
    cluster.dataNodes().flush(block, 45);
    assertThat(files.recoverLease("/d/f", "second")).isFalse();
    cluster.dataNodes().step();
    assertThat(files.recoverLease("/d/f", "second")).isTrue();

    assertThat(files.getFileInfo("/d/f").getLen()).isEqualTo(45);
    LocatedBlocks frozen = files.getBlockLocations("/d/.snapshot/s/f", 0, 100);
    assertThat(frozen.getFileLength()).isEqualTo(30);
    assertThat(frozen.isLastBlockComplete()).isTrue();
    assertThat(cluster.dataNodes().canRead(frozen.get(0))).isTrue();
  }

  @Test
  public void blockThatCameBackShorterThanASnapshotSeesNeverGrowsAgain() throws IOException {
    cluster.snapshots().create("/d", "s");
    recoverAt(4);

    assertThat(files.getFileInfo("/d/f").getLen()).isEqualTo(4);
    assertThat(append("second").getLastBlock()).isNull();
  }

  @Test
  public void blockThatCameBackEmptyLeavesTheFileAndIsMissingFromTheSnapshot() throws IOException {
    cluster.snapshots().create("/d", "s");
    recoverAt(0);
    cluster.settleBlocks();

    assertThat(files.getFileInfo("/d/f").getLen()).isZero();
    assertThat(files.getFileInfo("/d/.snapshot/s/f").getLen()).isEqualTo(30);
    assertThat(files.getStats()[ClientProtocol.GET_STATS_MISSING_BLOCKS_IDX]).isOne();
  }

  @Test
  public void writerFollowsItsFileThroughRenamesAndLosesItToDeletion() throws IOException {
    files.rename2("/d", "/e");
    cluster.create("/d/f", "second", 100);
    files.fsync("/d/f", id, "first", 20);
    assertThat(files.getFileInfo("/e/f").getLen()).isEqualTo(20);
    assertThat(files.getFileInfo("/d/f").getLen()).isZero();

    files.delete("/e", true);
    assertThatThrownBy(() -> files.fsync("/d/f", id, "first", 30))
        .isInstanceOf(FileNotFoundException.class);
  }

  @Test
  public void replayedCallsOfTheWriterChangeNothing() throws IOException {
    ExtendedBlock first = cluster.dataNodes().write(block, 100);
    LocatedBlock unreachable = files.addBlock("/d/f", "first", first, null, id, null, null);
    assertThat(files.addBlock("/d/f", "first", first, null, id, null, null).getBlock())
        .isEqualTo(unreachable.getBlock());
    files.abandonBlock(unreachable.getBlock(), id, "/d/f", "first");
    files.abandonBlock(unreachable.getBlock(), id, "/d/f", "first");
    ExtendedBlock second =
        cluster.dataNodes().write(files.addBlock("/d/f", "first", first, null, id, null, null), 7);
    assertThatThrownBy(() -> files.complete("/d/f", "first", first, id))
        .hasMessageContaining("last block of /d/f");
    assertThat(files.complete("/d/f", "first", second, id)).isTrue();
    assertThat(files.complete("/d/f", "first", second, id)).isTrue();

    assertThat(files.getBlockLocations("/d/f", 0, 200).getLocatedBlocks())
        .extracting(LocatedBlock::getBlock)
        .containsExactly(first, second);
    assertThat(files.getFileInfo("/d/f").getLen()).isEqualTo(107);
  }

  /** As after a power cut, which may take bytes that were only flushed. */
  private void recoverAt(long length) throws IOException {
    cluster.dataNodes().flush(block, length);
    files.recoverLease("/d/f", "second");
    cluster.dataNodes().step();
    assertThat(files.isFileClosed("/d/f")).isTrue();
  }

  private void passAndExpire() throws IOException {
    cluster.clock().advance(PAST_SOFT_LIMIT);
    cluster.dataNodes().step();
    cluster.nameNode().periodicTasks().run("expire leases");
    cluster.dataNodes().step();
  }

  private LastBlockWithStatus append(String client) throws IOException {
    return files.append("/d/f", client, new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND)));
  }
}
