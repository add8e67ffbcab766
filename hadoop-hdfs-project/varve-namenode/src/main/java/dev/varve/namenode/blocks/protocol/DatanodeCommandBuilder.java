package dev.varve.namenode.blocks.protocol;

import dev.varve.dal.StoreLimits;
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

  private record PendingWork(
      List<BlockWork> blockWork,
      NavigableMap<Long, InvalidationRow> invalidations,
      Set<Long> stillNeeded) {}

  private final BlockContext context;
  private final int invalidateLimit;
  private final long invalidateNotBefore;

  DatanodeCommandBuilder(BlockContext context) {
    this.context = context;
    invalidateLimit =
        Math.min(context.settings().blockInvalidateLimit(), StoreLimits.MAX_SCAN_ROWS);
    invalidateNotBefore =
        context.clock().millis() + context.settings().startup().deletionDelay().toMillis();
  }

  List<DatanodeCommand> commandsFor(DatanodeDescriptor node, OwnedDatanodeState owned)
      throws IOException {
    // This only reads, but as a write transaction: a commit, even an empty one, returns only once
    // what it has read is durable.
    PendingWork pending =
        context.runner().write(tx -> readPendingWork(tx, node.id(), owned.invalidationCursor()));
    List<DatanodeCommand> commands = new ArrayList<>();
    Set<OwnedDatanodeState.SentWork> current = new HashSet<>();
    pending.blockWork().forEach(work -> current.add(toSentWork(work, node)));
    Set<OwnedDatanodeState.SentWork> sent = owned.replaceSentWork(current);
    List<BlockWork> unsent =
        pending.blockWork().stream()
            .filter(work -> !sent.contains(toSentWork(work, node)))
            .toList();
    recoveryCommand(unsent, node).ifPresent(commands::add);
    transferCommand(unsent, node).ifPresent(commands::add);
    invalidateCommand(pending, owned).ifPresent(commands::add);
    return commands;
  }

  private PendingWork readPendingWork(Transaction tx, long node, long cursor) throws IOException {
    BlockTable blocks = context.blocks();
    List<BlockWork> blockWork = new ArrayList<>();
    for (var block :
        blocks
            .read(tx, BlockIndexes.pendingCommandsFor(tx, node, MAX_PENDING_COMMANDS))
            .entrySet()) {
      blockWork.add(
          new BlockWork(block.getKey(), block.getValue(), blocks.replicasOf(tx, block.getValue())));
    }
    NavigableMap<Long, InvalidationRow> invalidations =
        context.invalidateBlocks().list(tx, node, cursor, invalidateLimit);
    long heardAfter =
        context.clock().millis()
            - MISSED_HEARTBEATS * context.settings().heartbeatInterval().toMillis();
    Set<Long> stillNeeded = new HashSet<>();
    for (var block : blocks.read(tx, invalidations.keySet()).entrySet()) {
      if (!BlockInfo.isUnused(block.getValue())
          && !blocks.replicasOf(tx, block.getValue()).canDelete(node, heardAfter)) {
        stillNeeded.add(block.getKey());
      }
    }
    return new PendingWork(blockWork, invalidations, stillNeeded);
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
      PendingWork pending, OwnedDatanodeState owned) {
    long now = context.clock().millis();
    owned.advanceCursor(pending.invalidations(), pending.invalidations().size() < invalidateLimit);
    List<Block> blocks = new ArrayList<>();
    pending
        .invalidations()
        .forEach(
            (id, invalidation) -> {
              if (Math.max(invalidation.getNotBefore(), invalidateNotBefore) <= now
                  && !pending.stillNeeded().contains(id)
                  && owned.markInvalidationSent(
                      id, invalidation.getStamp(), now, context.settings().commandTimeout())) {
                blocks.add(new Block(id, 0, invalidation.getStamp()));
              }
            });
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
