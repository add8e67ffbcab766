package dev.varve.namenode.blocks.protocol;

import com.google.common.collect.Maps;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.redundancy.BlockRecoveryManager;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.InvalidationRow;
import dev.varve.namenode.blocks.tables.RecoveryAttempt;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.NavigableMap;
import java.util.Optional;
import java.util.Set;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.server.protocol.BlockCommand;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand.RecoveringBlock;
import org.apache.hadoop.hdfs.server.protocol.DatanodeCommand;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.jspecify.annotations.Nullable;

/**
 * Builds the recovery, transfer and invalidation commands of a heartbeat response from the rows
 * that concern the DataNode.
 */
final class DatanodeCommandBuilder {
  private static final int MAX_PENDING_COMMANDS = 1000;

  /**
   * A replica justifies deleting another only if its DataNode has missed fewer heartbeats than
   * this.
   */
  private static final int MISSED_HEARTBEATS = 3;

  /** A block that the DataNode is to send or recover. */
  private record BlockWork(long id, BlockRow row, BlockReplicas replicas) {}

  /** A page of invalidations, and those of its blocks whose replica must not be deleted yet. */
  private record Invalidations(NavigableMap<Long, InvalidationRow> page, Set<Long> stillNeeded) {}

  /** The invalidations are null if none may be sent. */
  private record PendingWork(List<BlockWork> blockWork, @Nullable Invalidations invalidations) {}

  private final BlockContext context;
  private final InvalidationThrottle throttle;
  private final long invalidateNotBefore;

  DatanodeCommandBuilder(BlockContext context, InvalidationThrottle throttle) {
    this.context = context;
    this.throttle = throttle;

    invalidateNotBefore =
        context.clock().millis() + context.settings().startup().deletionDelay().toMillis();
  }

  List<DatanodeCommand> commandsFor(DatanodeDescriptor node, OwnedDatanodeState owned)
      throws IOException {
    // Until the full report, the store's list of the DataNode's replicas may be out of date, and a
    // deletion cannot be undone.
    boolean mayDelete = node.hasSentFullReport() && !throttle.isWaiting(node.id());
    // This only reads, but as a write transaction: a commit, even an empty one, returns only once
    // what it has read is durable.
    PendingWork pending =
        context
            .runner()
            .write(
                tx ->
                    new PendingWork(
                        readBlockWork(tx, node.id()),
                        mayDelete
                            ? readInvalidations(tx, node.id(), owned.invalidationCursor())
                            : null));
    List<BlockWork> toSend = selectUnsent(pending.blockWork(), node, owned);
    List<DatanodeCommand> commands = new ArrayList<>();
    recoveryCommand(toSend, node).ifPresent(commands::add);
    transferCommand(toSend, node).ifPresent(commands::add);
    if (pending.invalidations() != null) {
      invalidateCommand(pending.invalidations(), node, owned).ifPresent(commands::add);
    }
    return commands;
  }

  private List<BlockWork> readBlockWork(Transaction tx, long node) throws IOException {
    BlockTable blocks = context.blocks();
    List<BlockWork> blockWork = new ArrayList<>();
    for (var block :
        blocks
            .read(tx, BlockIndexes.pendingCommandsFor(tx, node, MAX_PENDING_COMMANDS))
            .entrySet()) {
      blockWork.add(
          new BlockWork(block.getKey(), block.getValue(), blocks.replicasOf(tx, block.getValue())));
    }
    blockWork.removeIf(this::mustWaitForReports);
    return blockWork;
  }

  /**
   * A recovery settles on the shortest replica. One that a crash has cut below the committed length
   * is left out, but only the full report after the restart shows that.
   */
  private boolean mustWaitForReports(BlockWork work) {
    return work.row().getPhase() == BlockPhase.RECOVERING
        && work.row().getLength() > 0
        && BlockRecoveryManager.participants(work.replicas()).stream()
            .map(DatanodeStorageInfo::node)
            .anyMatch(node -> !node.hasSentFullReport() && !context.nodes().isStale(node));
  }

  private Invalidations readInvalidations(Transaction tx, long node, long cursor)
      throws IOException {
    BlockTable blocks = context.blocks();
    NavigableMap<Long, InvalidationRow> page =
        context.invalidateBlocks().list(tx, node, cursor, throttle.maxPerCommand());
    long heardAfter =
        context.clock().millis()
            - MISSED_HEARTBEATS * context.settings().heartbeatInterval().toMillis();
    Set<Long> stillNeeded = new HashSet<>();
    Set<Long> existing = Maps.filterValues(page, row -> !row.getBlockRemoved()).keySet();
    for (var block : blocks.read(tx, existing).entrySet()) {
      if (!BlockInfo.isUnused(block.getValue())
          && !blocks.replicasOf(tx, block.getValue()).canDelete(node, heardAfter)) {
        stillNeeded.add(block.getKey());
      }
    }
    return new Invalidations(page, stillNeeded);
  }

  /**
   * Returns the work to send now, and records it as sent. Several NameNodes may have chosen the
   * same source at the same time, so transfers beyond the hard limit wait here.
   */
  private List<BlockWork> selectUnsent(
      List<BlockWork> pending, DatanodeDescriptor node, OwnedDatanodeState owned) {
    Set<OwnedDatanodeState.SentWork> sent = owned.replaceSentWork(Set.of());
    Set<OwnedDatanodeState.SentWork> current = new HashSet<>();
    List<BlockWork> unsent = new ArrayList<>();
    int freeStreams = context.settings().redundancy().maxStreamsHardLimit();
    for (BlockWork work : pending) {
      if (sent.contains(toSentWork(work, node))) {
        current.add(toSentWork(work, node));
        freeStreams -= transferTargets(work, node).isEmpty() ? 0 : 1;
      } else {
        unsent.add(work);
      }
    }
    List<BlockWork> selected = new ArrayList<>();
    for (BlockWork work : unsent) {
      if (transferTargets(work, node).isEmpty() || freeStreams-- > 0) {
        current.add(toSentWork(work, node));
        selected.add(work);
      }
    }
    owned.replaceSentWork(current);
    return selected;
  }

  private static OwnedDatanodeState.SentWork toSentWork(BlockWork work, DatanodeDescriptor node) {
    long deadline =
        transferTargets(work, node).stream()
            .mapToLong(replica -> replica.entry().getDeadline())
            .max()
            .orElse(work.row().getRecovery().getStamp());
    return new OwnedDatanodeState.SentWork(work.id(), deadline);
  }

  private static List<BlockReplicas.Replica> transferTargets(
      BlockWork work, DatanodeDescriptor source) {
    return work.row().getPhase() == BlockPhase.AT_REST
        ? work.replicas().where(replica -> replica.entry().getSource() == source.id())
        : List.of();
  }

  private Optional<DatanodeCommand> recoveryCommand(
      List<BlockWork> blockWork, DatanodeDescriptor node) {
    List<RecoveringBlock> blocks = new ArrayList<>();
    for (BlockWork work : blockWork) {
      RecoveryAttempt attempt = work.row().getRecovery();
      DatanodeInfo[] participants =
          DatanodeStorageInfo.toDatanodeInfos(BlockRecoveryManager.participants(work.replicas()));
      if (attempt.getPrimary() == node.id() && participants.length > 0) {
        ExtendedBlock block = new ExtendedBlock(context.blockPoolId(), blockOf(work));
        blocks.add(
            attempt.getCopy() == 0
                ? new RecoveringBlock(block, participants, attempt.getStamp())
                : new RecoveringBlock(
                    block,
                    participants,
                    new Block(attempt.getCopy(), attempt.getCopyLength(), attempt.getStamp())));
      }
    }
    return blocks.isEmpty() ? Optional.empty() : Optional.of(new BlockRecoveryCommand(blocks));
  }

  private Optional<DatanodeCommand> transferCommand(
      List<BlockWork> blockWork, DatanodeDescriptor node) {
    List<BlockWork> sends =
        blockWork.stream().filter(work -> !transferTargets(work, node).isEmpty()).toList();
    if (sends.isEmpty()) {
      return Optional.empty();
    }
    List<List<DatanodeStorageInfo>> storages =
        sends.stream().map(send -> BlockReplicas.storagesOf(transferTargets(send, node))).toList();
    return Optional.of(
        new BlockCommand(
            DatanodeProtocol.DNA_TRANSFER,
            context.blockPoolId(),
            sends.stream().map(DatanodeCommandBuilder::blockOf).toArray(Block[]::new),
            storages.stream()
                .map(DatanodeStorageInfo::toDatanodeInfos)
                .toArray(DatanodeInfo[][]::new),
            storages.stream()
                .map(DatanodeStorageInfo::toStorageTypes)
                .toArray(StorageType[][]::new),
            storages.stream().map(DatanodeStorageInfo::toStorageIds).toArray(String[][]::new)));
  }

  private Optional<DatanodeCommand> invalidateCommand(
      Invalidations invalidations, DatanodeDescriptor node, OwnedDatanodeState owned) {
    long now = context.clock().millis();
    long sentBefore = now - context.settings().commandTimeout().toMillis();
    List<Block> blocks = new ArrayList<>();
    invalidations
        .page()
        .forEach(
            (id, invalidation) -> {
              if (Math.max(invalidation.getNotBefore(), invalidateNotBefore) <= now
                  && !invalidations.stillNeeded().contains(id)
                  && !owned.wasInvalidationSentAfter(id, invalidation.getStamp(), sentBefore)) {
                blocks.add(new Block(id, 0, invalidation.getStamp()));
              }
            });
    if (!throttle.tryAcquire(node.id(), blocks.size())) {
      return Optional.empty();
    }
    owned.advanceCursor(
        invalidations.page(), invalidations.page().size() < throttle.maxPerCommand());
    blocks.forEach(
        block -> owned.markInvalidationSent(block.getBlockId(), block.getGenerationStamp(), now));

    return blocks.isEmpty()
        ? Optional.empty()
        : Optional.of(
            new BlockCommand(
                DatanodeProtocol.DNA_INVALIDATE,
                context.blockPoolId(),
                blocks.toArray(Block[]::new)));
  }

  private static Block blockOf(BlockWork work) {
    return new Block(work.id(), work.row().getLength(), work.row().getStamp());
  }
}
