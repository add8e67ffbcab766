package dev.varve.namenode.blocks.tables;

import com.google.common.collect.Lists;
import com.google.common.hash.Hashing;
import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * The redundancy monitor's queues, an index of the block table. Each queue has partitions, so that
 * the NameNodes can share it. Format 1 has only partition 0, which is drained after the upgrade.
 */
public final class BlockQueues {
  /** Besides partition 0. Twelve divide evenly among 2, 3, 4 or 6 NameNodes. */
  private static final int HASHED_PARTITIONS = 12;

  public static final List<Integer> PARTITIONS =
      IntStream.rangeClosed(0, HASHED_PARTITIONS).boxed().toList();

  /** Keyed by (partition and queue; due time, block). */
  private static final Table<Empty> TABLE = Table.declare(2420, "block_queue", Empty.parser());

  /**
   * Runs of this many ids share a partition, since neighboring rows are cheaper to change together.
   */
  private static final int RUN_LENGTH = 256;

  /** A block's place in a partition of a queue. */
  public record Entry(int partition, long due, long block) {
    /** The place before all blocks. */
    public static Entry headOf(int partition) {
      return new Entry(partition, Long.MIN_VALUE, Long.MIN_VALUE);
    }
  }

  private BlockQueues() {}

  /** The first blocks of a whole queue whose due time is earlier than {@code before}. */
  public static List<Long> firstBlocks(Transaction tx, BlockQueue queue, long before, int limit)
      throws StoreException {
    return scan(tx, queue, Lists.transform(PARTITIONS, Entry::headOf), before, limit).stream()
        .flatMap(List::stream)
        .sorted(Comparator.comparingLong(Entry::due).thenComparingLong(Entry::block))
        .limit(limit)
        .map(Entry::block)
        .toList();
  }

  /**
   * For each of the places, lists the next entries of its partition whose due time is earlier than
   * {@code before}, all in one round trip.
   */
  public static List<List<Entry>> scan(
      Transaction tx, BlockQueue queue, List<Entry> after, long before, int limit)
      throws StoreException {
    List<KeyRange> ranges = new ArrayList<>();
    for (Entry from : after) {
      Key prefix = prefixOf(queue, from.partition());
      ranges.add(
          KeyRange.prefix(prefix, limit).after(keyOf(queue, from)).before(prefix.add(before)));
    }
    List<List<Row<Empty>>> found = tx.scanAll(TABLE, ranges, Visibility.COMMITTED);
    List<List<Entry>> pages = new ArrayList<>();
    for (int i = 0; i < found.size(); i++) {
      List<Entry> page = new ArrayList<>();
      for (Row<Empty> row : found.get(i)) {
        Key.ColumnReader columns = row.key().columns();
        page.add(new Entry(after.get(i).partition(), columns.nextLong(), columns.nextLong()));
      }
      pages.add(page);
    }
    return pages;
  }

  /**
   * Chooses the partition of a queued block, and the queue of an unused one, as format 2 has them.
   */
  static void assignPartition(long id, BlockRow.Builder row) {
    if (row.getLane() == BlockQueue.UNQUEUED) {
      row.clearQueuePartition();
      return;
    }
    int hash = Hashing.murmur3_32_fixed().hashLong(id / RUN_LENGTH).asInt();
    row.setQueuePartition(1 + Math.floorMod(hash, HASHED_PARTITIONS));
    if (row.getLane() == BlockQueue.CHECK && BlockInfo.isUnused(row)) {
      row.setLane(BlockQueue.REMOVAL);
    }
  }

  /** Updates the index for a change of a block's row. */
  static void update(Transaction tx, long id, BlockRow before, BlockRow after)
      throws StoreException {
    Key from = keyOf(id, before);
    Key to = keyOf(id, after);
    if (from != null && !from.equals(to)) {
      tx.delete(TABLE, from);
    }
    if (to != null && !to.equals(from)) {
      tx.put(TABLE, to, Empty.getDefaultInstance());
    }
  }

  private static @Nullable Key keyOf(long id, BlockRow row) {
    return row.getLane() == BlockQueue.UNQUEUED
        ? null
        : keyOf(row.getLane(), new Entry(row.getQueuePartition(), row.getDue(), id));
  }

  private static Key keyOf(BlockQueue queue, Entry entry) {
    return prefixOf(queue, entry.partition()).add(entry.due()).add(entry.block());
  }

  private static Key prefixOf(BlockQueue queue, int partition) {
    return Key.of((long) partition << Integer.SIZE | queue.getNumber());
  }
}
