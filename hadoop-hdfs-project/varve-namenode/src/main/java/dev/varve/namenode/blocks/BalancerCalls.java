package dev.varve.namenode.blocks;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.blocks.admin.ClusterSafeMode;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.security.BlockTokenIssuer;
import java.io.IOException;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.apache.hadoop.hdfs.server.namenode.CheckpointSignature;
import org.apache.hadoop.hdfs.server.namenode.NNStorage;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.NamenodeCommand;
import org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.NamenodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.NamespaceInfo;
import org.apache.hadoop.hdfs.server.protocol.RemoteEditLogManifest;
import org.jspecify.annotations.Nullable;

/**
 * Serves {@link NamenodeProtocol} to Apache's balancer and mover. Calls about edit logs are
 * refused.
 */
final class BalancerCalls implements NamenodeProtocol {
  private final BlockContext context;
  private final DatanodeProtocol datanodeProtocol;
  private final ClusterSafeMode safeMode;
  private final SuperuserChecker superuserChecker;
  private final BlockTokenIssuer tokens;
  private final BalancerBlockSelector blockSelector;

  BalancerCalls(
      BlockContext context,
      DatanodeProtocol datanodeProtocol,
      ClusterSafeMode safeMode,
      SuperuserChecker superuserChecker,
      BlockTokenIssuer tokens) {
    this.tokens = tokens;
    this.context = context;
    this.safeMode = safeMode;
    this.datanodeProtocol = datanodeProtocol;
    this.superuserChecker = superuserChecker;
    this.blockSelector = new BalancerBlockSelector(context);
  }

  /**
   * Blocks written in the last {@code hotMillis} come last. They are known by their generation
   * stamps, which are times.
   */
  @Override
  public BlocksWithLocations getBlocks(
      DatanodeInfo datanode,
      long size,
      long minBlockSize,
      long hotMillis,
      @Nullable StorageType type)
      throws IOException {
    superuserChecker.checkSuperuserPrivilege("getBlocks");
    checkArgument(size > 0, "Unexpected not positive size: %s", size);
    checkArgument(minBlockSize >= 0, "Unexpected negative minimum block size: %s", minBlockSize);
    safeMode.checkNotInSafeMode(() -> "Cannot execute getBlocks");
    // Among small blocks a call reads many pages, so it leaves the RPC handler if it can.
    CallWaits.mayWait();
    DatanodeDescriptor node = context.nodes().fetch(DatanodeDescriptor.idOf(datanode));
    if (node == null) {
      throw new HadoopIllegalArgumentException("Datanode " + datanode + " not found.");
    }
    long hotStamp =
        hotMillis > 0
            ? TimeUnit.MILLISECONDS.toMicros(context.clock().millis() - hotMillis)
            : Long.MAX_VALUE;
    return blockSelector.select(
        new BalancerBlockSelector.Request(node, size, minBlockSize, hotStamp, type));
  }

  @Override
  public ExportedBlockKeys getBlockKeys() throws IOException {
    superuserChecker.checkSuperuserPrivilege("getBlockKeys");
    return tokens.exportKeys();
  }

  @Override
  public NamespaceInfo versionRequest() throws IOException {
    return datanodeProtocol.versionRequest();
  }

  @Override
  public boolean isUpgradeFinalized() {
    return true;
  }

  @Override
  public boolean isRollingUpgrade() {
    return false;
  }

  @Override
  public long getTransactionID() {
    throw noEditLog("getTransactionID");
  }

  @Override
  public long getMostRecentCheckpointTxId() {
    throw noEditLog("getMostRecentCheckpointTxId");
  }

  @Override
  public long getMostRecentNameNodeFileTxId(NNStorage.NameNodeFile file) {
    throw noEditLog("getMostRecentNameNodeFileTxId");
  }

  @Override
  public CheckpointSignature rollEditLog() {
    throw noEditLog("rollEditLog");
  }

  @Override
  public void errorReport(NamenodeRegistration registration, int code, String message) {
    throw noEditLog("errorReport");
  }

  @Override
  public NamenodeRegistration registerSubordinateNamenode(NamenodeRegistration registration) {
    throw noEditLog("registerSubordinateNamenode");
  }

  @Override
  public NamenodeCommand startCheckpoint(NamenodeRegistration registration) {
    throw noEditLog("startCheckpoint");
  }

  @Override
  public void endCheckpoint(NamenodeRegistration registration, CheckpointSignature signature) {
    throw noEditLog("endCheckpoint");
  }

  @Override
  public RemoteEditLogManifest getEditLogManifest(long sinceTxId) {
    throw noEditLog("getEditLogManifest");
  }

  @Override
  public Long getNextSPSPath() {
    throw new UnsupportedOperationException(
        "getNextSPSPath: Varve has no storage policy satisfier; use hdfs mover");
  }

  private static UnsupportedOperationException noEditLog(String call) {
    return new UnsupportedOperationException(
        call
            + " does not apply: Varve keeps its metadata in a database, with no image or edit log");
  }
}
