package dev.varve.namenode.blocks.reports;

import dev.varve.dal.Limits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.BlockTable;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.DeletionRow;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.RecoveryAttempt;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.upkeep.Recoveries;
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
final class Commands {
  private static final int MAX_ORDERS = 1000;

  /**
   * A replica justifies deleting another only if its DataNode has missed fewer heartbeats than
   * this.
   */
  private static final int MISSED_HEARTBEATS = 3;

  /** A block that the DataNode is to send or recover. */
  private record Order(long id, BlockRow row, Census census) {}

  private record Pending(
      List<Order> orders, NavigableMap<Long, DeletionRow> deletions, Set<Long> stillNeeded) {}

  private final Records records;
  private final int deletionLimit;
  private final long deletesFrom;

  Commands(Records records) {
    this.records = records;
    deletionLimit = Math.min(records.settings().deletionsPerHeartbeat(), Limits.MAX_SCAN_ROWS);
    deletesFrom =
        records.clock().millis() + records.settings().startup().deletionDelay().toMillis();
  }

  List<DatanodeCommand> dueFor(KnownNode node, OwnedNode owned) throws IOException {
    // This only reads, but as a write transaction: a commit, even an empty one, returns only once
    // what it has read is durable.
    Pending pending = records.runner().write(tx -> read(tx, node.id(), owned.deletionCursor()));
    List<DatanodeCommand> commands = new ArrayList<>();
    Set<OwnedNode.SentOrder> current = new HashSet<>();
    pending.orders().forEach(order -> current.add(identify(order, node)));
    Set<OwnedNode.SentOrder> sent = owned.exchangeOrders(current);
    List<Order> fresh =
        pending.orders().stream().filter(order -> !sent.contains(identify(order, node))).toList();
    recoveries(fresh, node).ifPresent(commands::add);
    transfers(fresh, node).ifPresent(commands::add);
    deletions(pending, owned).ifPresent(commands::add);
    return commands;
  }

  private Pending read(Transaction tx, long node, long cursor) throws IOException {
    BlockTable blocks = records.blocks();
    List<Order> orders = new ArrayList<>();
    for (var block : blocks.read(tx, BlockIndexes.ordersFor(tx, node, MAX_ORDERS)).entrySet()) {
      orders.add(new Order(block.getKey(), block.getValue(), blocks.census(tx, block.getValue())));
    }
    NavigableMap<Long, DeletionRow> deletions =
        records.deletions().page(tx, node, cursor, deletionLimit);
    long heardAfter =
        records.clock().millis() - MISSED_HEARTBEATS * records.settings().heartbeat().toMillis();
    Set<Long> stillNeeded = new HashSet<>();
    for (var block : blocks.read(tx, deletions.keySet()).entrySet()) {
      if (!StoredBlock.isUnused(block.getValue())
          && !blocks.census(tx, block.getValue()).canDoWithout(node, heardAfter)) {
        stillNeeded.add(block.getKey());
      }
    }
    return new Pending(orders, deletions, stillNeeded);
  }

  private static OwnedNode.SentOrder identify(Order order, KnownNode node) {
    long deadline =
        targets(order, node).stream()
            .mapToLong(copy -> copy.entry().getDeadline())
            .max()
            .orElse(order.row().getRecovery().getStamp());
    return new OwnedNode.SentOrder(order.id(), deadline);
  }

  private static List<Census.Copy> targets(Order order, KnownNode source) {
    return order.row().getPhase() == Phase.AT_REST
        ? order.census().where(copy -> copy.entry().getSource() == source.id())
        : List.of();
  }

  private Optional<DatanodeCommand> recoveries(List<Order> orders, KnownNode node) {
    List<RecoveringBlock> blocks = new ArrayList<>();
    for (Order order : orders) {
      RecoveryAttempt attempt = order.row().getRecovery();
      DatanodeInfo[] participants = Site.infos(Recoveries.participants(order.census()));
      if (attempt.getPrimary() == node.id() && participants.length > 0) {
        ExtendedBlock block = new ExtendedBlock(records.pool(), blockOf(order));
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

  private Optional<DatanodeCommand> transfers(List<Order> orders, KnownNode node) {
    List<Order> sends = orders.stream().filter(order -> !targets(order, node).isEmpty()).toList();
    if (sends.isEmpty()) {
      return Optional.empty();
    }
    List<List<Site>> sites = sends.stream().map(send -> Census.sites(targets(send, node))).toList();
    return Optional.of(
        new BlockCommand(
            DatanodeProtocol.DNA_TRANSFER,
            records.pool(),
            sends.stream().map(Commands::blockOf).toArray(Block[]::new),
            sites.stream().map(Site::infos).toArray(DatanodeInfo[][]::new),
            sites.stream().map(Site::types).toArray(StorageType[][]::new),
            sites.stream().map(Site::storageIds).toArray(String[][]::new)));
  }

  private Optional<DatanodeCommand> deletions(Pending pending, OwnedNode owned) {
    long now = records.clock().millis();
    owned.passed(pending.deletions(), pending.deletions().size() < deletionLimit);
    List<Block> blocks = new ArrayList<>();
    pending
        .deletions()
        .forEach(
            (id, deletion) -> {
              if (Math.max(deletion.getNotBefore(), deletesFrom) <= now
                  && !pending.stillNeeded().contains(id)
                  && owned.sendDeletion(
                      id, deletion.getStamp(), now, records.settings().patience())) {
                blocks.add(new Block(id, 0, deletion.getStamp()));
              }
            });
    return blocks.isEmpty()
        ? Optional.empty()
        : Optional.of(
            new BlockCommand(
                DatanodeProtocol.DNA_INVALIDATE, records.pool(), blocks.toArray(Block[]::new)));
  }

  private static Block blockOf(Order order) {
    return new Block(order.id(), order.row().getLength(), order.row().getStamp());
  }
}
