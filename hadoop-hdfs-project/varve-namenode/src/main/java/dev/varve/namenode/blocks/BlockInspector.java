package dev.varve.namenode.blocks;

import dev.varve.dal.Limits;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.control.ClusterSafeMode;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.datanodes.Volume;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.BlockTable;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.ReplicaState;
import dev.varve.namenode.blocks.records.Tally;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.ToLongFunction;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;

/** Reads the state of blocks and DataNodes for fsck, verify, metrics and the web pages. */
public final class BlockInspector {
  /** The maximum number of blocks that one call returns or looks up. */
  public static final int MAX_PAGE = Limits.MAX_SCAN_ROWS;

  /**
   * A replica.
   *
   * @param reachable whether its DataNode is live and its storage has not failed
   */
  public record Replica(
      DatanodeInfo node,
      String storageId,
      StorageType type,
      ReplicaState state,
      boolean reachable) {}

  /**
   * A block. If it has neither references nor a writer, it is about to be removed.
   *
   * @param length the last length committed
   * @param writer the id of the inode that is writing the block, or 0
   * @param references how many references ask for each replication
   * @param live how many replicas count towards replication
   * @param missing whether no healthy replica can be reached
   */
  public record Details(
      long id,
      long length,
      long stamp,
      Phase phase,
      long writer,
      Map<Integer, Long> references,
      List<Replica> replicas,
      int live,
      boolean missing,
      boolean onOneRack) {
    /** The highest replication that a reference asks for. */
    public int replication() {
      return references.keySet().stream().mapToInt(each -> each).max().orElse(0);
    }
  }

  /**
   * Counts of blocks, as of the redundancy monitor's last check of each block. The component names
   * are the keys of the console's JSON.
   *
   * @param endangered low-redundancy blocks with at most one live replica
   * @param missingUnreplicated missing blocks whose replication is 1
   * @param beingCopied blocks with a pending reconstruction
   * @param deletions replicas, not blocks, that are pending deletion
   */
  public record Health(
      long blocks,
      long lowRedundancy,
      long endangered,
      long missing,
      long missingUnreplicated,
      long withCorruptReplica,
      long onOneRack,
      long beingCopied,
      long deletions) {}

  /**
   * Bytes on the live DataNodes. A DataNode that is decommissioning or entering maintenance adds
   * only the space that it uses.
   */
  public record Capacity(long total, long used, long remaining, long poolUsed, long otherUsed) {}

  /**
   * A DataNode.
   *
   * @param owner the member id of the NameNode that the DataNode treats as active
   * @param blocksHoldingIt how many blocks keep it from being decommissioned or entering
   *     maintenance
   */
  public record NodeStatus(
      DatanodeInfo info,
      boolean live,
      boolean stale,
      boolean reported,
      long owner,
      int failedVolumes,
      long blocksHoldingIt,
      List<StorageReport> storages) {}

  /** Receives the blocks of a sweep. */
  public interface Visitor {
    /** Returns whether to go on. */
    boolean visit(Details block) throws IOException;
  }

  private final Records records;
  private final ClusterSafeMode safeMode;
  private final CorruptReplicaChecks rechecks;

  BlockInspector(Records records, ClusterSafeMode safeMode, CorruptReplicaChecks rechecks) {
    this.rechecks = rechecks;
    this.records = records;
    this.safeMode = safeMode;
  }

  /** Visits every block in no particular order, a page at a time; see {@code Store.sweep}. */
  public void forEach(Visitor visitor) throws IOException {
    BlockTable.sweep(
        records.runner(),
        (id, row) -> visitor.visit(records.runner().read(tx -> describe(tx, id, row))));
  }

  /** Describes those of the blocks that exist, in one round trip. */
  public Map<Long, Details> lookUp(Transaction tx, Collection<Long> ids) throws IOException {
    Map<Long, Details> found = new LinkedHashMap<>();
    for (var block : records.blocks().read(tx, ids).entrySet()) {
      found.put(block.getKey(), describe(tx, block.getKey(), block.getValue()));
    }
    return found;
  }

  public Map<Long, Details> lookUp(Collection<Long> ids) throws IOException {
    return records.runner().read(tx -> lookUp(tx, ids));
  }

  /** The ids above {@code after}, in order, of blocks whose replicas are all corrupt or lost. */
  public List<Long> missing(long after, int limit) throws IOException {
    return records.runner().read(tx -> BlockIndexes.missing(tx, after, Math.min(limit, MAX_PAGE)));
  }

  /**
   * Reads the block's corrupt replicas now, and clears the mark of each that matches its checksums.
   */
  public void recheck(long id) throws IOException {
    rechecks.check(id);
  }

  public Health health() throws IOException {
    ToLongFunction<Tally> totals = records.runner().read(records.tallies()::totals);
    return new Health(
        totals.applyAsLong(Tally.BLOCKS),
        totals.applyAsLong(Tally.LOW_REDUNDANCY),
        totals.applyAsLong(Tally.ENDANGERED),
        totals.applyAsLong(Tally.MISSING),
        totals.applyAsLong(Tally.MISSING_UNREPLICATED),
        totals.applyAsLong(Tally.WITH_CORRUPT_REPLICA),
        totals.applyAsLong(Tally.ON_ONE_RACK),
        totals.applyAsLong(Tally.BEING_COPIED),
        totals.applyAsLong(Tally.DELETIONS));
  }

  public Capacity capacity() throws IOException {
    records.nodes().refresh();
    List<KnownNode> serving = records.nodes().matching(KnownNode::isServing);
    List<KnownNode> leaving = records.nodes().matching(node -> node.isLive() && node.isLeaving());
    long leavingUsed = sum(leaving, Volume::getUsed);
    return new Capacity(
        sum(serving, Volume::getCapacity) + leavingUsed,
        sum(serving, Volume::getUsed) + leavingUsed,
        sum(serving, Volume::getRemaining),
        sum(serving, Volume::getPoolUsed) + sum(leaving, Volume::getPoolUsed),
        sum(serving, Volume::getOtherUsed));
  }

  /**
   * The DataNodes in order of address, except those that the include file omits or that another
   * DataNode has replaced.
   */
  public List<NodeStatus> dataNodes() throws IOException {
    return records.nodes().refresh().stream()
        .filter(node -> !node.row().getRetired())
        .map(
            node ->
                new NodeStatus(
                    node.info(),
                    node.isLive(),
                    records.nodes().isStale(node),
                    node.hasReported(),
                    node.row().getOwner(),
                    node.row().getFailedVolumes(),
                    node.row().getWalk().getHeld(),
                    List.of(node.storageReports())))
        .sorted(Comparator.comparing(NodeStatus::info))
        .toList();
  }

  /** Why safe mode is on; empty if it is off. */
  public String safeModeReason() throws IOException {
    return safeMode.reason();
  }

  private Details describe(Transaction tx, long id, BlockRow row) throws StoreException {
    Census census = records.blocks().census(tx, row);
    List<Replica> replicas = new ArrayList<>();
    for (Census.Copy copy : census.all()) {
      Site site = copy.site();
      replicas.add(
          new Replica(
              copy.node().info(), site.storageId(), site.type(), copy.state(), copy.isReachable()));
    }
    return new Details(
        id,
        row.getLength(),
        row.getStamp(),
        row.getPhase(),
        row.getWriter(),
        row.getReferencesMap(),
        replicas,
        census.live().size(),
        census.isMissing(),
        census.isOnOneRack());
  }

  private static long sum(List<KnownNode> nodes, ToLongFunction<Volume> figure) {
    return nodes.stream().mapToLong(node -> node.total(figure)).sum();
  }
}
