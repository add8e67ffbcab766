package dev.varve.namenode.blocks;

import com.google.common.base.Stopwatch;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.BlockPlacementPolicy;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.redundancy.BlockRecoveryManager;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import dev.varve.namenode.cluster.IdGenerator;
import java.io.IOException;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.Semaphore;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Copies the first bytes of a block to a new block by reading and writing them as a client would.
 * The copy replaces the block in a file, so it succeeds only if it gets as many replicas as the
 * source has available.
 */
final class RelayingBlockCopier {
  private static final Logger LOG = LoggerFactory.getLogger(RelayingBlockCopier.class);
  private static final int MAX_CONCURRENT_COPIES = 8;
  private static final int MAX_ATTEMPTS = 3;

  /** The block to read, and the new block on each DataNode that is to get it. */
  private record Plan(LocatedBlock source, Map<LocatedBlock, DatanodeStorageInfo> targets) {}

  private final BlockContext context;
  private final LocatedBlockFactory locatedBlocks;
  private final BlockPlacementPolicy placementPolicy;
  private final BlockRecoveryManager recoveryManager;
  private final ReplicaTransfers transfers;
  private final IdGenerator ids;
  private final Semaphore permits = new Semaphore(MAX_CONCURRENT_COPIES, true);

  RelayingBlockCopier(
      BlockContext context,
      LocatedBlockFactory locatedBlocks,
      BlockPlacementPolicy placementPolicy,
      BlockRecoveryManager recoveryManager,
      ReplicaTransfers transfers,
      IdGenerator ids) {
    this.context = context;
    this.locatedBlocks = locatedBlocks;
    this.placementPolicy = placementPolicy;
    this.recoveryManager = recoveryManager;
    this.transfers = transfers;
    this.ids = ids;
  }

  OptionalLong copy(BlockManager.BlockExtent extent, Duration timeout) throws IOException {
    Stopwatch elapsed = Stopwatch.createStarted();
    if (!Uninterruptibles.tryAcquireUninterruptibly(permits, timeout)) {
      return OptionalLong.empty();
    }
    try {
      return copy(extent, timeout, elapsed);
    } finally {
      permits.release();
    }
  }

  /** Retries on other DataNodes if one fails to store the copy. */
  private OptionalLong copy(BlockManager.BlockExtent extent, Duration timeout, Stopwatch elapsed)
      throws IOException {
    Set<Long> failed = new HashSet<>();
    for (int i = 0; i < MAX_ATTEMPTS && elapsed.elapsed().compareTo(timeout) < 0; i++) {
      long id = context.runner().write(tx -> ids.next());
      Plan plan = context.runner().write(tx -> start(tx, extent, id, failed)).orElse(null);
      if (plan == null) {
        break;
      }
      List<DatanodeStorageInfo> failedTargets;
      try {
        failedTargets = transfer(plan, timeout.minus(elapsed.elapsed()));
      } catch (IOException e) {
        LOG.warn("Cannot copy the start of {}: {}", plan.source().getBlock(), e.getMessage());
        context.runner().update(tx -> abandon(tx, id));
        break;
      }
      if (failedTargets.isEmpty()) {
        return context.runner().write(tx -> finish(tx, id, plan));
      }
      context.runner().update(tx -> abandon(tx, id));
      failedTargets.forEach(storage -> failed.add(storage.node().id()));
    }
    return OptionalLong.empty();
  }

  private Optional<Plan> start(
      Transaction tx, BlockManager.BlockExtent extent, long id, Set<Long> failed)
      throws IOException {
    BlockRow source = context.blocks().read(tx, extent.blockId());
    // If the new block exists, an earlier attempt of unknown outcome inserted it. It is left
    // unused.
    if (source == null || !context.blocks().lock(tx, List.of(id)).isEmpty()) {
      return Optional.empty();
    }
    List<DatanodeStorageInfo> sources =
        BlockRecoveryManager.participants(context.blocks().replicasOf(tx, source)).stream()
            .sorted(Comparator.comparing(storage -> failed.contains(storage.node().id())))
            .toList();
    Set<Long> excluded = new HashSet<>(failed);
    context.nodes().matching(context.nodes()::isStale).forEach(node -> excluded.add(node.id()));
    List<DatanodeStorageInfo> storages =
        placementPolicy.chooseTargets(requestFor(source, extent.length(), excluded));
    if (sources.isEmpty() || storages.size() < replicasNeeded(source, sources, excluded)) {
      return Optional.empty();
    }
    BlockInfo copy = BlockInfo.create(id);
    long stamp = context.counters().nextGenerationStamp(tx, copy);
    recoveryManager.insertCopy(tx, copy, stamp, source.getStoragePolicy(), storages);
    Map<LocatedBlock, DatanodeStorageInfo> targets = new LinkedHashMap<>();
    for (DatanodeStorageInfo storage : storages) {
      targets.put(
          locatedBlocks.forWriting(
              new BlockManager.BlockExtent(id, 0, extent.length()), stamp, List.of(storage)),
          storage);
    }
    return Optional.of(
        new Plan(locatedBlocks.forReading(extent, source.getStamp(), sources), targets));
  }

  /**
   * How many replicas the copy needs: as many as the source has on responsive DataNodes in service,
   * but no more than the source's replication, and never fewer than the minimum for writes.
   */
  private long replicasNeeded(
      BlockRow source, List<DatanodeStorageInfo> sources, Set<Long> excluded) {
    long available =
        sources.stream()
            .map(DatanodeStorageInfo::node)
            .filter(node -> node.isLiveAndInService() && !excluded.contains(node.id()))
            .count();
    return Math.max(
        context.settings().writes().minReplication(),
        Math.min(available, BlockInfo.replication(source)));
  }

  private static BlockPlacementPolicy.Request requestFor(
      BlockRow source, long bytes, Set<Long> excluded) {
    return new BlockPlacementPolicy.Request(
        BlockInfo.replication(source),
        bytes,
        source.getStoragePolicy(),
        List.of(),
        excluded,
        "",
        List.of(),
        Set.of());
  }

  /** Returns the targets that have failed, and throws if the source cannot be read. */
  private List<DatanodeStorageInfo> transfer(Plan plan, Duration timeout) throws IOException {
    Map<LocatedBlock, DatanodeStorageInfo> left = new LinkedHashMap<>(plan.targets());
    transfers.copy(plan.source(), List.copyOf(left.keySet()), timeout).forEach(left::remove);
    return List.copyOf(left.values());
  }

  private OptionalLong finish(Transaction tx, long id, Plan plan) throws IOException {
    BlockInfo copy = context.blocks().lock(tx, List.of(id)).get(id);
    if (copy == null) {
      return OptionalLong.empty();
    }
    copy.setExpectedLocations(List.copyOf(plan.targets().values()));
    copy.complete(plan.source().getBlockSize());
    context.blocks().save(tx, copy);
    return OptionalLong.of(id);
  }

  private void abandon(Transaction tx, long id) throws IOException {
    for (BlockInfo copy : context.blocks().lock(tx, List.of(id)).values()) {
      copy.row().clearKeptUntil();
      context.blocks().save(tx, copy);
    }
  }
}
