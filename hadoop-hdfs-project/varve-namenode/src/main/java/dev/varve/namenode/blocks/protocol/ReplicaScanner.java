package dev.varve.namenode.blocks.protocol;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockIdRange;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.InvalidateBlocks;
import dev.varve.namenode.blocks.tables.InvalidationRow;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.OptionalLong;
import java.util.function.BiConsumer;
import java.util.function.Function;

/**
 * Reads, without locks, the rows of the ranges in which a full block report differs from the
 * digests.
 */
final class ReplicaScanner {
  private static final int PAGE_SIZE = 500;
  private static final int RANGES_PER_TRIP = 16;

  /**
   * The replicas at the start of a range.
   *
   * @param resumeAfter the last id read, if the range may have more
   */
  private record Page(Map<Long, ReplicaEntry> replicas, OptionalLong resumeAfter) {}

  private interface PageReader {
    List<Page> read(Transaction tx, List<BlockIdRange> ranges) throws IOException;
  }

  private final BlockContext context;
  private final long node;

  ReplicaScanner(BlockContext context, long node) {
    this.context = context;
    this.node = node;
  }

  /**
   * Shows each diff its rows. Invalidations are read only where block rows do not add up to the
   * digest.
   */
  void scan(List<StorageReportDiff> diffs) throws IOException {
    scan(diffs, this::readBlockRows, diff -> diff::onBlockRow);
    scan(diffs, this::readInvalidations, diff -> diff::onInvalidation);
  }

  private void scan(
      List<StorageReportDiff> diffs,
      PageReader reader,
      Function<StorageReportDiff, BiConsumer<Long, ReplicaEntry>> receiver)
      throws IOException {
    Map<Integer, StorageReportDiff> byStorage =
        Maps.uniqueIndex(diffs, StorageReportDiff::storageIndex);
    Deque<BlockIdRange> waiting = new ArrayDeque<>();
    diffs.forEach(diff -> waiting.addAll(diff.rangesToScan()));
    while (!waiting.isEmpty()) {
      List<BlockIdRange> ranges = new ArrayList<>();
      while (ranges.size() < RANGES_PER_TRIP && !waiting.isEmpty()) {
        ranges.add(waiting.remove());
      }
      List<Page> pages = context.runner().read(tx -> reader.read(tx, ranges));
      for (int i = 0; i < ranges.size(); i++) {
        BlockIdRange range = ranges.get(i);
        pages
            .get(i)
            .replicas()
            .forEach(receiver.apply(requireNonNull(byStorage.get(range.storageIndex()))));
        long after = pages.get(i).resumeAfter().orElse(range.last());
        if (after < range.last()) {
          waiting.push(new BlockIdRange(range.storageIndex(), after + 1, range.last()));
        }
      }
    }
  }

  private List<Page> readBlockRows(Transaction tx, List<BlockIdRange> ranges) throws IOException {
    List<List<Long>> ids = BlockIndexes.replicasIn(tx, node, ranges, PAGE_SIZE);
    Map<Long, BlockRow> rows =
        context.blocks().read(tx, ids.stream().flatMap(List::stream).toList());
    List<Page> pages = new ArrayList<>();
    for (int i = 0; i < ranges.size(); i++) {
      Map<Long, ReplicaEntry> replicas = new HashMap<>();
      for (long id : ids.get(i)) {
        for (ReplicaEntry replica :
            rows.getOrDefault(id, BlockRow.getDefaultInstance()).getReplicasList()) {
          if (replica.getNode() == node && replica.getVolume() == ranges.get(i).storageIndex()) {
            replicas.put(id, replica);
          }
        }
      }
      pages.add(new Page(replicas, resumeAfter(ids.get(i))));
    }
    return pages;
  }

  private List<Page> readInvalidations(Transaction tx, List<BlockIdRange> ranges)
      throws IOException {
    List<NavigableMap<Long, InvalidationRow>> rows =
        context.invalidateBlocks().list(tx, node, ranges, PAGE_SIZE);
    List<Page> pages = new ArrayList<>();
    for (int i = 0; i < ranges.size(); i++) {
      int storageIndex = ranges.get(i).storageIndex();
      Map<Long, InvalidationRow> own =
          Maps.filterValues(rows.get(i), row -> row.getVolume() == storageIndex);
      Map<Long, ReplicaEntry> replicas =
          new HashMap<>(Maps.transformValues(own, row -> InvalidateBlocks.replicaOf(node, row)));

      pages.add(new Page(replicas, resumeAfter(rows.get(i).keySet())));
    }
    return pages;
  }

  private static OptionalLong resumeAfter(Collection<Long> ids) {
    return ids.size() < PAGE_SIZE ? OptionalLong.empty() : OptionalLong.of(Collections.max(ids));
  }
}
