package dev.varve.namenode.files;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.StoreUnavailableException;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.blocks.SimulatedDataNodes;
import dev.varve.namenode.cluster.CallWaits;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Random;
import java.util.Set;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.LastBlockWithStatus;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.ipc.ClientId;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Which reads and appends have a block copied, with chunks of 4 bytes. */
public class PartialChunkCopierTest {
  private static final int BLOCK_SIZE = 100;

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private final List<Long> copiedLengths = new ArrayList<>();
  private SimulatedCluster cluster;
  private ClientProtocol files;

  @Before
  public void writeNineBytes() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_BYTES_PER_CHECKSUM_KEY, 4);
    cluster = clusters.stepped();
    files = cluster.files();
    cluster.write("/d/f", 9, BLOCK_SIZE);
    cluster.settleBlocks();
    cluster.dataNodes().onCopy((source, copy, length) -> copiedLengths.add(length));
  }

  @After
  public void verify() throws Exception {
    cluster.verify(random);
  }

  @Test
  public void blockTruncatedInsideAChunkIsCopiedOnceAndOnlyWhenItIsRead() throws IOException {
    long original = blockOf("/d/f");
    files.truncate("/d/f", 6, "client");
    cluster.snapshots().create("/d", "s");
    cluster.list("/d");
    files.getLocatedFileInfo("/d/f", false);
    assertThat(blockOf("/d/.snapshot/s/f")).isEqualTo(original);
    cluster.settleBlocks();
    assertThat(copiedLengths).isEmpty();

    long copy = blockOf("/d/f");

    assertThat(copy).isNotEqualTo(original).isEqualTo(blockOf("/d/f"));
    assertThat(copiedLengths).containsExactly(6L);
    assertThat(blockOf("/d/.snapshot/s/f")).isEqualTo(original);
  }

  @Test
  public void duAndTheQuotaAgreeOnTheBlockThatACopyLeavesToASnapshot() throws Exception {
    files.setQuota("/d", 100, 1_000, null);
    files.truncate("/d/f", 6, "client");
    cluster.snapshots().create("/d", "s");
    blockOf("/d/f");
    cluster.finishJobs(random);

    assertThat(files.getQuotaUsage("/d").getSpaceConsumed()).isEqualTo(12);
    assertThat(files.getContentSummary("/d").getSpaceConsumed()).isEqualTo(12);
    assertThat(cluster.snapshots().diff("/d", "s", ".", new byte[0]).items()).isEmpty();
  }

  @Test
  public void openingByHandleHasTheCopyMadeToo() throws IOException {
    files.truncate("/d/f", 6, "client");

    files.getLocatedFileInfo("/d/f", true);

    assertThat(copiedLengths).containsExactly(6L);
  }

  @Test
  public void truncateAtAChunkBoundaryNeedsNoCopy() throws IOException {
    long original = blockOf("/d/f");

    files.truncate("/d/f", 8, "client");

    assertThat(blockOf("/d/f")).isEqualTo(original);
    assertThat(copiedLengths).isEmpty();
  }

  @Test
  public void replacedBlockOutlastsItsReadersAndThenGoes() throws IOException {
    long original = blockOf("/d/f");
    files.truncate("/d/f", 6, "client");
    long copy = blockOf("/d/f");

    cluster.settleBlocks();

    assertThat(cluster.dataNodes().blockIds()).containsExactlyInAnyOrder(original, copy);
    cluster.assertDataNodesEventuallyHold(Set.of(copy));
  }

  @Test
  public void readIsNoChangeToADiffAndIsNotRefusedByAQuota() throws Exception {
    files.truncate("/d/f", 6, "client");
    files.setQuota("/d", HdfsConstants.QUOTA_DONT_SET, 1, null);
    cluster.finishJobs(random);
    cluster.snapshots().create("/d", "before");
    long modified = files.getFileInfo("/d/f").getModificationTime();
    cluster.clock().advance(Duration.ofSeconds(1));

    blockOf("/d/f");
    cluster.snapshots().create("/d", "after");

    assertThat(copiedLengths).hasSize(1);
    assertThat(files.getFileInfo("/d/f").getModificationTime()).isEqualTo(modified);
    assertThat(cluster.snapshots().diff("/d", "before", "after", new byte[0]).items()).isEmpty();
    assertThat(files.getSnapshotDiffReport("/d", "before", "").getDiffList()).isEmpty();
    assertThat(cluster.snapshots().previewRollback("/d", "before", false, new byte[0]).items())
        .isEmpty();
  }

  @Test
  public void appendsBeneathSnapshotsStayInPlace() throws IOException {
    long original = blockOf("/d/f");

    for (int length = 10; length < 20; length++) {
      cluster.snapshots().create(length % 2 == 0 ? "/d" : "/", "s" + length);
      LastBlockWithStatus opened = append("/d/f");
      ExtendedBlock grown = cluster.dataNodes().write(opened.getLastBlock(), length);
      files.complete("/d/f", "client", grown, opened.getFileStatus().getFileId());
    }

    assertThat(blockOf("/d/f")).isEqualTo(original);
    assertThat(copiedLengths).isEmpty();
  }

  @Test
  public void blockThatACloneSharesGrowsInPlaceOnlyFromAChunkBoundary() throws Exception {
    cluster.write("/d/aligned", 8, BLOCK_SIZE);
    cluster.snapshots().create("/d", "s");
    cluster.snapshots().startClone("/d", "s", "/clone");
    cluster.finishJobs(random);

    assertThat(append("/d/f").getLastBlock())
        .as("the block, of which no whole copy could be made")
        .isNull();
    assertThat(append("/d/aligned").getLastBlock().getBlock().getBlockId())
        .isEqualTo(blockOf("/clone/aligned"));
  }

  @Test
  public void inSafeModeOnlyHadoopsOwnClientIsServedWithoutTheCopy() throws Exception {
    long original = blockOf("/d/f");
    files.truncate("/d/f", 6, "client");
    files.setSafeMode(HdfsConstants.SafeModeAction.SAFEMODE_ENTER, false);
    byte[] goClient = "abcdefGHijklmnop".getBytes(UTF_8);

    assertThat(blockFor(ClientId.getClientId())).isEqualTo(original);
    assertThatThrownBy(() -> blockFor(goClient))
        .isExactlyInstanceOf(RetriableException.class)
        .hasMessageContainingAll("/d/f", "safe mode");

    files.setSafeMode(HdfsConstants.SafeModeAction.SAFEMODE_LEAVE, false);
    assertThat(blockFor(goClient)).isNotEqualTo(original);
  }

  @Test
  public void afterAFailedCopyHadoopsOwnClientDoesNotWaitForAnother() throws Exception {
    long original = blockOf("/d/f");
    files.truncate("/d/f", 6, "client");
    cluster.dataNodes().setDropsCommands(true);
    assertThat(blockFor(ClientId.getClientId())).isEqualTo(original);
    long writes = cluster.runner().stats().writes().count();

    assertThat(blockFor(ClientId.getClientId())).isEqualTo(original);

    assertThat(cluster.runner().stats().writes().count()).isEqualTo(writes);
  }

  @Test
  public void hadoopsOwnClientIsServedWhileTheStoreCannotBeWritten() throws IOException {
    long original = blockOf("/d/f");
    files.truncate("/d/f", 6, "client");
    SimulatedDataNodes.failWaitsForCopies(
        cluster.blockService(), new StoreUnavailableException("No standby", null));

    assertThat(blockFor(ClientId.getClientId())).isEqualTo(original);
  }

  @Test
  public void withTooManyCallsWaitingReadsAndAppendsGoOnWithoutTheCopy() throws IOException {
    long original = blockOf("/d/f");
    files.truncate("/d/f", 6, "client");

    CallWaits.enterHandler(() -> false);
    try {
      assertThat(blockOf("/d/f")).isEqualTo(original);
      assertThat(append("/d/f").getLastBlock()).isNull();
    } finally {
      CallWaits.leaveHandler();
    }

    assertThat(copiedLengths).isEmpty();
  }

  private long blockOf(String path) throws IOException {
    return files.getBlockLocations(path, 0, Long.MAX_VALUE).get(0).getBlock().getBlockId();
  }

  private long blockFor(byte[] clientId) throws IOException {
    Server.getCurCall()
        .set(new Server.Call(1, 0, null, null, RPC.RpcKind.RPC_PROTOCOL_BUFFER, clientId));
    try {
      return blockOf("/d/f");
    } finally {
      Server.getCurCall().remove();
    }
  }

  private LastBlockWithStatus append(String path) throws IOException {
    return files.append(path, "client", new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND)));
  }
}
