package dev.varve.namenode.blocks.admin;

import com.google.common.collect.Lists;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.admin.ReplicaSample.SampledBlock;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounterType;
import dev.varve.namenode.blocks.tables.BlockIndexes;
import dev.varve.namenode.blocks.tables.BlockIndexes.StoragePage;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.blocks.tables.BlockRow;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;

/**
 * Takes a {@link ReplicaSample} without locks: all replicas if there are few, else a fixed number
 * of short runs.
 *
 * <p>Block ids follow the clock, so one busy hour can hold as many as an idle year, and a run that
 * starts at a random id would miss it. So the ids on the fullest storage are listed first, and the
 * runs on all storages start at their quantiles.
 */
final class ReplicaSampler {
  /**
   * The size of a sample.
   *
   * @param exactReplicas up to how many replicas all are read
   */
  record Limits(int exactReplicas, int runs, int runLength) {
    static final Limits DEFAULT = new Limits(20_000, 2_048, 8);
  }

  private static final int SCANS_PER_READ = 128;
  private static final int EXACT_PAGE_SIZE = 250;
  private static final int BLOCKS_PER_READ = 2_000;

  /** Steps of this size spread any stretch of runs evenly over the quantiles. */
  private static final double GOLDEN_RATIO = 0.6180339887498949;

  /** A page of a storage's blocks, as it was read. */
  private record Listed(StoragePage page, List<Long> blocks) {}

  private final BlockContext context;
  private final Limits limits;

  ReplicaSampler(BlockContext context, Limits limits) {
    this.context = context;
    this.limits = limits;
  }

  ReplicaSample sample(List<StorageSize> storages) throws IOException {
    Set<StorageSize.Id> ids = StorageSize.idsOf(storages);
    long replicas = StorageSize.total(storages);
    if (replicas <= limits.exactReplicas()) {
      List<Listed> all = listAll(ids);
      replicas = all.stream().mapToLong(listed -> listed.blocks().size()).sum();
      if (replicas <= limits.exactReplicas()) {
        return new ReplicaSample(ids, replicas, describe(all), true);
      }
    }
    return new ReplicaSample(ids, replicas, describe(list(chooseRuns(storages))), false);
  }

  /** Lists the storages' blocks, and stops early if they turn out to be too many. */
  private List<Listed> listAll(Set<StorageSize.Id> storages) throws IOException {
    List<StoragePage> pages = new ArrayList<>();
    storages.forEach(storage -> pages.add(storage.page(Long.MIN_VALUE, EXACT_PAGE_SIZE)));
    List<Listed> all = new ArrayList<>();
    int replicas = 0;
    while (all.size() < pages.size() && replicas <= limits.exactReplicas()) {
      int end = Math.min(pages.size(), all.size() + SCANS_PER_READ);
      for (Listed listed : list(List.copyOf(pages.subList(all.size(), end)))) {
        all.add(listed);
        replicas += listed.blocks().size();
        if (listed.blocks().size() == EXACT_PAGE_SIZE) {
          pages.add(
              storageOf(listed.page())
                  .page(listed.blocks().get(EXACT_PAGE_SIZE - 1), EXACT_PAGE_SIZE));
        }
      }
    }
    return all;
  }

  /** Gives each storage a number of runs in proportion to its replicas. */
  private List<StoragePage> chooseRuns(List<StorageSize> storages) throws IOException {
    List<Long> quantiles = quantilesOfFullest(storages);
    // One more than its row says, so that every storage has a share.
    double runsPerReplica =
        (double) limits.runs() / (StorageSize.total(storages) + storages.size());
    List<StoragePage> runs = new ArrayList<>();
    long replicas = 0;
    for (StorageSize storage : storages) {
      replicas += storage.replicas() + 1;
      while (runs.size() < Math.round(replicas * runsPerReplica)) {
        double position = runs.size() * GOLDEN_RATIO % 1;
        runs.add(
            storage
                .id()
                .page(quantiles.get((int) (position * quantiles.size())), limits.runLength()));
      }
    }
    return runs;
  }

  /**
   * Passes over storages that failed long ago, whose rows still count the replicas that they had.
   */
  private List<Long> quantilesOfFullest(List<StorageSize> storages) throws IOException {
    List<StorageSize> fullestFirst =
        storages.stream()
            .sorted(Comparator.comparingLong(StorageSize::replicas).reversed())
            .toList();
    List<Long> quantiles = List.of();
    for (StorageSize storage : fullestFirst) {
      quantiles = quantilesOf(storage);
      if (quantiles.size() > Math.min(limits.runs(), storage.replicas()) / 2) {
        break;
      }
    }
    return quantiles;
  }

  /**
   * Ids that cut the storage's blocks into equal parts, of which there are at least as many as
   * runs.
   */
  private List<Long> quantilesOf(StorageSize storage) throws IOException {
    long step = Math.max(1, storage.replicas() / limits.runs());
    List<Long> quantiles = new ArrayList<>(List.of(Long.MIN_VALUE));
    long seen = 0;
    long after = Long.MIN_VALUE;
    List<Long> blocks;
    do {
      blocks = list(List.of(storage.id().page(after, StoreLimits.MAX_SCAN_ROWS))).get(0).blocks();
      for (long block : blocks) {
        after = block;
        if (++seen % step == 0) {
          quantiles.add(block);
        }
      }
    } while (blocks.size() == StoreLimits.MAX_SCAN_ROWS);
    return quantiles;
  }

  private List<Listed> list(List<StoragePage> pages) throws IOException {
    List<Listed> listed = new ArrayList<>();
    for (List<StoragePage> batch : Lists.partition(pages, SCANS_PER_READ)) {
      if (Thread.currentThread().isInterrupted()) {
        throw new InterruptedIOException("The NameNode is stopping");
      }
      List<List<Long>> blocks = context.runner().read(tx -> BlockIndexes.blocksIn(tx, batch));
      for (int i = 0; i < batch.size(); i++) {
        listed.add(new Listed(batch.get(i), blocks.get(i)));
      }
    }
    return listed;
  }

  private List<ReplicaSample.Run> describe(List<Listed> pages) throws IOException {
    List<Long> ids = pages.stream().flatMap(page -> page.blocks().stream()).distinct().toList();
    Map<Long, SampledBlock> blocks = new HashMap<>();
    for (List<Long> batch : Lists.partition(ids, BLOCKS_PER_READ)) {
      blocks.putAll(context.runner().read(tx -> readBlocks(tx, batch)));
    }
    return pages.stream()
        .map(
            listed ->
                new ReplicaSample.Run(
                    storageOf(listed.page()),
                    listed.blocks().stream()
                        .flatMap(id -> Stream.ofNullable(blocks.get(id)))
                        .toList()))
        .toList();
  }

  private Map<Long, SampledBlock> readBlocks(Transaction tx, List<Long> ids) throws IOException {
    Map<Long, SampledBlock> blocks = new HashMap<>();
    for (var block : context.blocks().read(tx, ids).entrySet()) {
      BlockRow row = block.getValue();
      // As for the counter of missing blocks, an open block counts once it has committed bytes.
      boolean counts =
          !BlockInfo.isUnused(row)
              && (row.getPhase() == BlockPhase.AT_REST || row.getLength() > 0)
              && context.blocks().replicasOf(tx, row).expectedLive() > 0
              && !row.getAilmentsList().contains(BlockCounterType.MISSING);
      blocks.put(
          block.getKey(),
          new SampledBlock(
              row.getReplicasList().stream().map(StorageSize.Id::of).toList(),
              row.getReplicasList().stream()
                  .filter(
                      replica -> StoredReplicaState.ignoringInvalidation(row, replica).isCurrent())
                  .map(StorageSize.Id::of)
                  .toList(),
              counts));
    }
    return blocks;
  }

  private static StorageSize.Id storageOf(StoragePage page) {
    return new StorageSize.Id(page.node(), page.storageIndex());
  }
}
