package dev.varve.namenode.blocks.redundancy;

import com.google.common.collect.Multiset;
import com.google.common.collect.TreeMultiset;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockQueues;
import java.io.IOException;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Reads some partitions of a block queue side by side. A pass that was left unfinished is continued
 * by the next, so that blocks which stay at the head do not hide those behind them.
 */
final class QueueCursor {
  private final TransactionRunner runner;
  private final BlockQueue queue;
  private final Map<Integer, BlockQueues.Entry> positions = new HashMap<>();

  /** Holds each partition as often as this pass is still to reach its end. */
  private final Multiset<Integer> endsLeft = TreeMultiset.create();

  QueueCursor(TransactionRunner runner, BlockQueue queue) {
    this.runner = runner;
    this.queue = queue;
  }

  BlockQueue queue() {
    return queue;
  }

  /** Begins a pass. In a partition where it begins in the middle, it wraps around once. */
  void begin(List<Integer> partitions) {
    endsLeft.clear();
    partitions.forEach(
        partition -> endsLeft.add(partition, positions.containsKey(partition) ? 2 : 1));
  }

  boolean hasNext() {
    return !endsLeft.isEmpty();
  }

  /** How many partitions the next page is read from. */
  int openPartitions() {
    return endsLeft.elementSet().size();
  }

  /** The next blocks of each partition whose due time is earlier than {@code before}. */
  List<Long> next(long before, int limitPerPartition) throws IOException {
    List<BlockQueues.Entry> after =
        endsLeft.elementSet().stream()
            .map(
                partition -> positions.getOrDefault(partition, BlockQueues.Entry.headOf(partition)))
            .toList();
    List<List<BlockQueues.Entry>> pages =
        runner.read(tx -> BlockQueues.scan(tx, queue, after, before, limitPerPartition));
    // A block that moves during the scan may be seen twice.
    Set<Long> blocks = new LinkedHashSet<>();
    for (int i = 0; i < pages.size(); i++) {
      List<BlockQueues.Entry> page = pages.get(i);
      Integer partition = after.get(i).partition();
      page.forEach(entry -> blocks.add(entry.block()));
      if (page.size() == limitPerPartition) {
        positions.put(partition, page.get(page.size() - 1));
      } else {
        positions.remove(partition);
        endsLeft.remove(partition);
      }
    }
    return List.copyOf(blocks);
  }
}
