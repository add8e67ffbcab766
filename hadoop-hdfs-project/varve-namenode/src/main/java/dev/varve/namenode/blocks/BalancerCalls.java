package dev.varve.namenode.blocks;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Iterables;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.BlockIndexes.Position;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.ReplicaState;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.cluster.Superusers;
import java.io.IOException;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.apache.hadoop.hdfs.server.namenode.CheckpointSignature;
import org.apache.hadoop.hdfs.server.namenode.NNStorage;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations.BlockWithLocations;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.NamenodeCommand;
import org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.NamenodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.NamespaceInfo;
import org.apache.hadoop.hdfs.server.protocol.RemoteEditLogManifest;
import org.jspecify.annotations.Nullable;

/** What the stock balancer and mover ask of a NameNode. The calls about edit logs are refused. */
final class BalancerCalls implements NamenodeProtocol {
  private static final int PAGE = 1000;
  private static final int MAX_PAGES = 20;

  private final Records records;
  private final DatanodeProtocol datanodeCalls;
  private final Superusers superusers;

  /** Where the last call left off on each DataNode, so that the next one offers other blocks. */
  private final Map<Long, Position> cursors = new ConcurrentHashMap<>();

  BalancerCalls(Records records, DatanodeProtocol datanodeCalls, Superusers superusers) {
    this.records = records;
    this.datanodeCalls = datanodeCalls;
    this.superusers = superusers;
  }

  /** A block counts as hot by the time of its last append, which its stamp records. */
  @Override
  public BlocksWithLocations getBlocks(
      DatanodeInfo datanode,
      long size,
      long minBlockSize,
      long hotMillis,
      @Nullable StorageType type)
      throws IOException {
    superusers.check("getBlocks");
    checkArgument(size > 0, "Unexpected not positive size: %s", size);
    long node = KnownNode.idOf(datanode);
    if (records.nodes().fetch(node) == null) {
      throw new HadoopIllegalArgumentException("Datanode " + datanode + " not found.");
    }
    long hotSince = TimeUnit.MILLISECONDS.toMicros(records.clock().millis() - hotMillis);
    Map<Long, BlockWithLocations> offered = new LinkedHashMap<>();
    long bytes = 0;
    for (Position at : Iterables.concat(pagesFromCursor(node))) {
      if (bytes >= size) {
        break;
      }
      cursors.put(node, at);
      BlockWithLocations block =
          records
              .runner()
              .read(tx -> Optional.ofNullable(movable(tx, node, at.block(), type)))
              .orElse(null);
      if (block != null
          && block.getBlock().getNumBytes() >= minBlockSize
          && (hotMillis <= 0 || block.getBlock().getGenerationStamp() < hotSince)
          && offered.put(at.block(), block) == null) {
        bytes += block.getBlock().getNumBytes();
      }
    }
    return new BlocksWithLocations(offered.values().toArray(BlockWithLocations[]::new));
  }

  @Override
  public ExportedBlockKeys getBlockKeys() throws IOException {
    superusers.check("getBlockKeys");
    return ExportedBlockKeys.DUMMY_KEYS;
  }

  @Override
  public NamespaceInfo versionRequest() throws IOException {
    return datanodeCalls.versionRequest();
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

  /** The DataNode's replicas from its cursor on, and then from the start. */
  private List<List<Position>> pagesFromCursor(long node) throws IOException {
    List<List<Position>> pages = new ArrayList<>();
    Position after = cursors.getOrDefault(node, Position.startOf(0));
    int endsLeft = cursors.containsKey(node) ? 2 : 1;
    while (endsLeft > 0 && pages.size() < MAX_PAGES) {
      Position from = after;
      List<Position> page =
          records.runner().read(tx -> BlockIndexes.replicasOn(tx, node, from, PAGE));
      pages.add(page);
      endsLeft -= page.size() < PAGE ? 1 : 0;
      after = page.size() < PAGE ? Position.startOf(0) : page.get(page.size() - 1);
    }
    return pages;
  }

  private @Nullable BlockWithLocations movable(
      Transaction tx, long node, long id, @Nullable StorageType type) throws IOException {
    BlockRow row = records.blocks().read(tx, id);
    if (row == null || row.getPhase() != Phase.AT_REST || StoredBlock.isUnused(row)) {
      return null;
    }
    List<Site> sites = Census.sites(records.blocks().census(tx, row).reachable(ReplicaState.GOOD));
    if (sites.stream()
        .noneMatch(site -> site.node().id() == node && (type == null || site.type() == type))) {
      return null;
    }
    return new BlockWithLocations(
        new Block(id, row.getLength(), row.getStamp()),
        sites.stream().map(site -> site.node().row().getUuid()).toArray(String[]::new),
        Site.storageIds(sites),
        Site.types(sites));
  }

  private static UnsupportedOperationException noEditLog(String call) {
    return new UnsupportedOperationException(
        call
            + " does not apply: Varve keeps its metadata in a database, with no image or edit log");
  }
}
