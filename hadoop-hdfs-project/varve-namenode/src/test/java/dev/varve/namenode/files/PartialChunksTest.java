package dev.varve.namenode.files;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.StoreUnavailableException;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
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
public class PartialChunksTest {
  private static final int BLOCK_SIZE = 100;

  @Rule public final RigRule rigs = new RigRule();
  private final Random random = RigRule.dice();
  private final List<Long> copiedLengths = new ArrayList<>();
  private Rig rig;
  private ClientProtocol files;

  @Before
  public void writeNineBytes() throws IOException {
    rigs.conf.setInt(DFSConfigKeys.DFS_BYTES_PER_CHECKSUM_KEY, 4);
    rig = rigs.stepped();
    files = rig.files();
    rig.write("/d/f", 9, BLOCK_SIZE);
    rig.settleBlocks();
    rig.dataNodes().onCopy((source, copy, length) -> copiedLengths.add(length));
  }

  @After
  public void verify() throws Exception {
    rig.verify(random);
  }

  @Test
  public void cutInsideAChunkIsCopiedOnceAndOnlyWhenItIsRead() throws IOException {
    long original = blockOf("/d/f");
    files.truncate("/d/f", 6, "client");
    rig.snapshots().create("/d", "s");
    rig.list("/d");
    files.getLocatedFileInfo("/d/f", false);
    assertThat(blockOf("/d/.snapshot/s/f")).isEqualTo(original);
    rig.settleBlocks();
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
    rig.snapshots().create("/d", "s");
    blockOf("/d/f");
    rig.finishJobs(random);

    assertThat(files.getQuotaUsage("/d").getSpaceConsumed()).isEqualTo(12);
    assertThat(files.getContentSummary("/d").getSpaceConsumed()).isEqualTo(12);
    assertThat(rig.snapshots().diff("/d", "s", ".", new byte[0]).items()).isEmpty();
  }

  @Test
  public void openingByHandleHasTheCopyMadeToo() throws IOException {
    files.truncate("/d/f", 6, "client");

    files.getLocatedFileInfo("/d/f", true);

    assertThat(copiedLengths).containsExactly(6L);
  }

  @Test
  public void cutAtABorderNeedsNoCopy() throws IOException {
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

    rig.settleBlocks();

    assertThat(rig.dataNodes().blockIds()).containsExactlyInAnyOrder(original, copy);
    rig.assertDataNodesComeToHold(Set.of(copy));
  }

  @Test
  public void readIsNoChangeToADiffAndIsNotRefusedByAQuota() throws Exception {
    files.truncate("/d/f", 6, "client");
    files.setQuota("/d", HdfsConstants.QUOTA_DONT_SET, 1, null);
    rig.finishJobs(random);
    rig.snapshots().create("/d", "before");
    long modified = files.getFileInfo("/d/f").getModificationTime();
    rig.clock().advance(Duration.ofSeconds(1));

    blockOf("/d/f");
    rig.snapshots().create("/d", "after");

    assertThat(copiedLengths).hasSize(1);
    assertThat(files.getFileInfo("/d/f").getModificationTime()).isEqualTo(modified);
    assertThat(rig.snapshots().diff("/d", "before", "after", new byte[0]).items()).isEmpty();
    assertThat(files.getSnapshotDiffReport("/d", "before", "").getDiffList()).isEmpty();
    assertThat(rig.snapshots().previewRollback("/d", "before", false, new byte[0]).items())
        .isEmpty();
  }

  @Test
  public void appendsBeneathSnapshotsStayInPlace() throws IOException {
    long original = blockOf("/d/f");

    for (int length = 10; length < 20; length++) {
      rig.snapshots().create(length % 2 == 0 ? "/d" : "/", "s" + length);
      LastBlockWithStatus opened = append("/d/f");
      ExtendedBlock grown = rig.dataNodes().write(opened.getLastBlock(), length);
      files.complete("/d/f", "client", grown, opened.getFileStatus().getFileId());
    }

    assertThat(blockOf("/d/f")).isEqualTo(original);
    assertThat(copiedLengths).isEmpty();
  }

  @Test
  public void blockThatACloneSharesGrowsInPlaceOnlyFromABorder() throws Exception {
    rig.write("/d/aligned", 8, BLOCK_SIZE);
    rig.snapshots().create("/d", "s");
    rig.snapshots().startClone("/d", "s", "/clone");
    rig.finishJobs(random);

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
    rig.dataNodes().setDeaf(true);
    assertThat(blockFor(ClientId.getClientId())).isEqualTo(original);
    long writes = rig.runner().activity().writes().count();

    assertThat(blockFor(ClientId.getClientId())).isEqualTo(original);

    assertThat(rig.runner().activity().writes().count()).isEqualTo(writes);
  }

  @Test
  public void hadoopsOwnClientIsServedWhileTheStoreCannotBeWritten() throws IOException {
    long original = blockOf("/d/f");
    files.truncate("/d/f", 6, "client");
    SimulatedDataNodes.failWaitsForCopies(
        rig.blocks(), new StoreUnavailableException("No standby", null));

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
