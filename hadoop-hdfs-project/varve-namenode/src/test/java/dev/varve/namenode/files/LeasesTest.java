package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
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

public class LeasesTest {
  private static final Duration PAST_SOFT_LIMIT = Duration.ofSeconds(61);

  @Rule public final RigRule rigs = new RigRule();

  private Rig rig;
  private ClientProtocol files;
  private long id;
  private LocatedBlock block;

  @Before
  public void openFileWithFlushedBytes() throws IOException {
    rigs.conf.setInt(DFSConfigKeys.DFS_LEASE_HARDLIMIT_KEY, 120);
    rig = rigs.stepped();
    files = rig.files();
    id = rig.create("/d/f", "first", 100);
    block = files.addBlock("/d/f", "first", null, null, id, null, null);
    rig.dataNodes().flush(block, 30);
    files.fsync("/d/f", id, "first", 10);
  }

  @Test
  public void secondWriterIsRefusedWhileTheFirstRenews() throws IOException {
    rig.clock().advance(PAST_SOFT_LIMIT);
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
    rig.clock().advance(PAST_SOFT_LIMIT);
    rig.dataNodes().step();
    assertThatThrownBy(() -> append("second")).isInstanceOf(RecoveryInProgressException.class);
    assertThatThrownBy(() -> files.fsync("/d/f", id, "first", 20))
        .isInstanceOf(LeaseExpiredException.class);
    rig.dataNodes().step();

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
    rig.assertNoRowsIn(OpenFiles.TABLE, Leases.RENEWALS);
  }

  @Test
  public void fileIsClosedThoughTheNameNodeThatHeardOfItsRecoveryDied() throws IOException {
    rig.blocks().blocks().onRecovered(file -> {});
    assertThat(files.recoverLease("/d/f", "second")).isFalse();
    assertThat(files.isFileClosed("/d/f")).isFalse();
    rig.dataNodes().step();
    rig.replaceNameNode();

    assertThat(rig.files().isFileClosed("/d/f")).isTrue();
    assertThat(rig.files().getFileInfo("/d/f").getLen()).isEqualTo(30);
  }

  @Test
  public void snapshotKeepsTheFlushedLengthThroughRecovery() throws IOException {
    rig.snapshots().create("/d", "s");
    rig.dataNodes().flush(block, 45);
    assertThat(files.recoverLease("/d/f", "second")).isFalse();
    rig.dataNodes().step();
    assertThat(files.recoverLease("/d/f", "second")).isTrue();

    assertThat(files.getFileInfo("/d/f").getLen()).isEqualTo(45);
    LocatedBlocks frozen = files.getBlockLocations("/d/.snapshot/s/f", 0, 100);
    assertThat(frozen.getFileLength()).isEqualTo(30);
    assertThat(frozen.isLastBlockComplete()).isTrue();
    assertThat(rig.dataNodes().canRead(frozen.get(0))).isTrue();
  }

  @Test
  public void blockThatCameBackShorterThanASnapshotSeesNeverGrowsAgain() throws IOException {
    rig.snapshots().create("/d", "s");
    recoverAt(4);

    assertThat(files.getFileInfo("/d/f").getLen()).isEqualTo(4);
    assertThat(append("second").getLastBlock()).isNull();
  }

  @Test
  public void blockThatCameBackEmptyLeavesTheFileAndIsMissingFromTheSnapshot() throws IOException {
    rig.snapshots().create("/d", "s");
    recoverAt(0);
    rig.settleBlocks();

    assertThat(files.getFileInfo("/d/f").getLen()).isZero();
    assertThat(files.getFileInfo("/d/.snapshot/s/f").getLen()).isEqualTo(30);
    assertThat(files.getStats()[ClientProtocol.GET_STATS_MISSING_BLOCKS_IDX]).isOne();
  }

  @Test
  public void writerFollowsItsFileThroughRenamesAndLosesItToDeletion() throws IOException {
    files.rename2("/d", "/e");
    rig.create("/d/f", "second", 100);
    files.fsync("/d/f", id, "first", 20);
    assertThat(files.getFileInfo("/e/f").getLen()).isEqualTo(20);
    assertThat(files.getFileInfo("/d/f").getLen()).isZero();

    files.delete("/e", true);
    assertThatThrownBy(() -> files.fsync("/d/f", id, "first", 30))
        .isInstanceOf(FileNotFoundException.class);
  }

  @Test
  public void replayedCallsOfTheWriterChangeNothing() throws IOException {
    ExtendedBlock first = rig.dataNodes().write(block, 100);
    LocatedBlock unreachable = files.addBlock("/d/f", "first", first, null, id, null, null);
    assertThat(files.addBlock("/d/f", "first", first, null, id, null, null).getBlock())
        .isEqualTo(unreachable.getBlock());
    files.abandonBlock(unreachable.getBlock(), id, "/d/f", "first");
    files.abandonBlock(unreachable.getBlock(), id, "/d/f", "first");
    ExtendedBlock second =
        rig.dataNodes().write(files.addBlock("/d/f", "first", first, null, id, null, null), 7);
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
    rig.dataNodes().flush(block, length);
    files.recoverLease("/d/f", "second");
    rig.dataNodes().step();
    assertThat(files.isFileClosed("/d/f")).isTrue();
  }

  private void passAndExpire() throws IOException {
    rig.clock().advance(PAST_SOFT_LIMIT);
    rig.dataNodes().step();
    rig.server().chores().run("expire leases");
    rig.dataNodes().step();
  }

  private LastBlockWithStatus append(String client) throws IOException {
    return files.append("/d/f", client, new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND)));
  }
}
