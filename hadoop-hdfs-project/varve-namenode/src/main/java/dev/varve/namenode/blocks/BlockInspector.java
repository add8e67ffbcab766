package dev.varve.namenode.blocks;

import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.admin.ClusterSafeMode;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.datanodes.StorageEntry;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounterType;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.ImportProgress;
import dev.varve.namenode.blocks.tables.ImportRanges;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.ToLongFunction;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;

/** Reads the state of blocks and DataNodes for fsck, verify, metrics and the web pages. */
public final class BlockInspector {
  /** The maximum number of blocks that one call returns or looks up. */
  public static final int MAX_PAGE_SIZE = StoreLimits.MAX_SCAN_ROWS;

  /** Any client may ask for the capacity, and as often as it likes. */
  private static final Duration MAX_CAPACITY_AGE = Duration.ofMillis(200);

  /**
   * A replica.
   *
   * @param reachable whether its DataNode is live and its storage has not failed
   */
  public record ReplicaDetails(
      DatanodeInfo node,
      String storageId,
      StorageType type,
      StoredReplicaState state,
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
  public record BlockDetails(
      long id,
      long length,
      long stamp,
      BlockPhase phase,
      long writer,
      Map<Integer, Long> references,
      List<ReplicaDetails> replicas,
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
  public record BlockStats(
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
   * Bytes on the live DataNodes that are in service. A live DataNode that is decommissioning or
   * entering maintenance adds only the space that it uses.
   */
  public record Capacity(long total, long used, long remaining, long poolUsed, long otherUsed) {}

  /**
   * A DataNode.
   *
   * @param owner the member id of the NameNode that the DataNode treats as active
   * @param underReplicatedBlocks how many blocks keep it from being decommissioned or entering
   *     maintenance
   */
  public record DatanodeStatus(
      DatanodeInfo info,
      boolean live,
      boolean stale,
      boolean reported,
      long owner,
      int failedVolumes,
      long underReplicatedBlocks,
      List<StorageReport> storages) {}

  /** Receives the blocks of a sweep. */
  public interface Visitor {
    /** Returns whether to go on. */
    boolean visit(BlockDetails block) throws IOException;
  }

  private final BlockContext context;
  private final ClusterSafeMode safeMode;
  private final CorruptReplicaRechecker rechecker;

  BlockInspector(
      BlockContext context, ClusterSafeMode safeMode, CorruptReplicaRechecker rechecker) {
    this.rechecker = rechecker;
    this.context = context;
    this.safeMode = safeMode;
  }

  /** Visits every block in no particular order, a page at a time; see {@code Store.forEachRow}. */
  public void forEach(Visitor visitor) throws IOException {
    // Blocks that await their locations are looked up together, since they share staged replicas.
    List<Long> imported = new ArrayList<>();
    AtomicBoolean goOn = new AtomicBoolean(true);
    BlockTable.forEachBlock(
        context.runner(),
        (id, row) -> {
          if (row.getImportRange() == 0) {
            goOn.set(visitor.visit(context.runner().read(tx -> describe(tx, id, row))));
          } else {
            imported.add(id);
            goOn.set(imported.size() < MAX_PAGE_SIZE || visitAndClear(imported, visitor));
          }
          return goOn.get();
        });
    if (goOn.get() && !imported.isEmpty()) {
      visitAndClear(imported, visitor);
    }
  }

  /** Describes those of the blocks that exist, in one round trip. */
  public Map<Long, BlockDetails> lookUp(Transaction tx, Collection<Long> ids) throws IOException {
    Map<Long, BlockDetails> found = new LinkedHashMap<>();
    for (var block : context.blocks().read(tx, ids).entrySet()) {
      found.put(block.getKey(), describe(tx, block.getKey(), block.getValue()));
    }
    return found;
  }

  public Map<Long, BlockDetails> lookUp(Collection<Long> ids) throws IOException {
    return context.runner().read(tx -> lookUp(tx, ids));
  }

  /** The ids above {@code after}, in order, of blocks whose replicas are all corrupt or lost. */
  public List<Long> missingBlocks(long after, int limit) throws IOException {
    return context
        .runner()
        .read(tx -> BlockIndexes.missingBlocks(tx, after, Math.min(limit, MAX_PAGE_SIZE)));
  }

  /**
   * Reads the block's corrupt replicas now, and clears the mark of each that matches its checksums.
   */
  public void recheckCorruptReplicas(long id) throws IOException {
    rechecker.recheck(id);
  }

  public BlockStats blockStats() throws IOException {
    ToLongFunction<BlockCounterType> totals = context.runner().read(context.counters()::totals);
    return new BlockStats(
        totals.applyAsLong(BlockCounterType.BLOCKS),
        totals.applyAsLong(BlockCounterType.LOW_REDUNDANCY),
        totals.applyAsLong(BlockCounterType.ENDANGERED),
        totals.applyAsLong(BlockCounterType.MISSING),
        totals.applyAsLong(BlockCounterType.MISSING_UNREPLICATED),
        totals.applyAsLong(BlockCounterType.WITH_CORRUPT_REPLICA),
        totals.applyAsLong(BlockCounterType.ON_ONE_RACK),
        totals.applyAsLong(BlockCounterType.BEING_COPIED),
        totals.applyAsLong(BlockCounterType.DELETIONS));
  }

  /** How many imported blocks are in ranges whose locations have not been written yet. */
  public long blocksAwaitingLocations() throws IOException {
    ImportProgress progress = ImportRanges.readProgress(context.runner());
    return progress == null ? 0 : progress.getBlocks();
  }

  public Capacity capacity() throws IOException {
    context.nodes().refreshIfOlderThan(MAX_CAPACITY_AGE);
    List<DatanodeDescriptor> inService =
        context.nodes().matching(DatanodeDescriptor::isLiveAndInService);
    List<DatanodeDescriptor> leaving =
        context.nodes().matching(node -> node.isLive() && node.isLeavingService());
    long leavingUsed = sum(leaving, StorageEntry::getUsed);
    return new Capacity(
        sum(inService, StorageEntry::getCapacity) + leavingUsed,
        sum(inService, StorageEntry::getUsed) + leavingUsed,
        sum(inService, StorageEntry::getRemaining),
        sum(inService, StorageEntry::getPoolUsed) + sum(leaving, StorageEntry::getPoolUsed),
        sum(inService, StorageEntry::getOtherUsed));
  }

  /**
   * The DataNodes in order of address, except those that the include file omits or that another
   * DataNode has replaced.
   */
  public List<DatanodeStatus> dataNodes() throws IOException {
    return context.nodes().refresh().stream()
        .filter(node -> !node.row().getRetired())
        .map(
            node ->
                new DatanodeStatus(
                    node.info(),
                    node.isLive(),
                    context.nodes().isStale(node),
                    node.hasSentFullReport(),
                    node.row().getOwner(),
                    node.row().getFailedVolumes(),
                    node.row().getWalk().getHeld(),
                    List.of(node.storageReports())))
        .sorted(Comparator.comparing(DatanodeStatus::info))
        .toList();
  }

  /** Why safe mode is on; empty if it is off. */
  public String safeModeReason() throws IOException {
    return safeMode.reason();
  }

  private boolean visitAndClear(List<Long> ids, Visitor visitor) throws IOException {
    for (BlockDetails block : lookUp(ids).values()) {
      if (!visitor.visit(block)) {
        return false;
      }
    }
    ids.clear();
    return true;
  }

  private BlockDetails describe(Transaction tx, long id, BlockRow row) throws StoreException {
    BlockReplicas replicas = context.blocks().replicasOf(tx, row);
    List<ReplicaDetails> described = new ArrayList<>();
    for (BlockReplicas.Replica replica : replicas.all()) {
      DatanodeStorageInfo storage = replica.storage();
      described.add(
          new ReplicaDetails(
              replica.node().info(),
              storage.storageId(),
              storage.type(),
              replica.state(),
              replica.isReachable()));
    }
    return new BlockDetails(
        id,
        row.getLength(),
        row.getStamp(),
        row.getPhase(),
        row.getWriter(),
        row.getReferencesMap(),
        described,
        replicas.live().size(),
        replicas.isMissing(),
        replicas.isOnOneRack());
  }

  private static long sum(List<DatanodeDescriptor> nodes, ToLongFunction<StorageEntry> value) {
    return nodes.stream().mapToLong(node -> node.sumOverStorages(value)).sum();
  }
}
