package dev.varve.namenode.blocks.admin;

import java.util.List;
import java.util.Set;

/**
 * The blocks of all or some of the replicas on a set of storages. It tells, without a further read,
 * how many blocks are short of replicas for as long as any part of those storages is absent.
 *
 * @param storages the storages that were sampled
 * @param replicas how many replicas they hold
 * @param runs runs of neighbouring replicas. Neighbours often belong to one file and share its
 *     fate, so each run counts as one observation
 * @param isExact whether the runs hold every replica, once
 */
record ReplicaSample(Set<StorageSize.Id> storages, long replicas, List<Run> runs, boolean isExact) {
  /** How many standard errors the bounds lie from the estimate. */
  private static final int STANDARD_ERRORS = 3;

  /** How many runs' worth of short blocks a sample may have missed altogether. */
  private static final int UNSEEN_RUNS = 3;

  /** Blocks that follow each other on one storage. */
  record Run(StorageSize.Id storage, List<SampledBlock> blocks) {}

  /**
   * A block's replicas.
   *
   * @param holders the storages with a replica in any state
   * @param sources the storages with a replica that can be read once its DataNode is there
   * @param counts false if the block needs no replica, or is counted as missing already
   */
  record SampledBlock(List<StorageSize.Id> holders, List<StorageSize.Id> sources, boolean counts) {}

  /**
   * How many of the blocks with a replica on the given storages have fewer than {@code needed}
   * sources among the present ones.
   */
  BlockEstimate shortBlocks(Set<StorageSize.Id> on, Set<StorageSize.Id> present, int needed) {
    double sum = 0;
    double squares = 0;
    long sampled = 0;
    for (Run run : runs) {
      sampled += run.blocks().size();
      if (on.contains(run.storage())) {
        double share =
            run.blocks().stream().mapToDouble(block -> shareOf(block, on, present, needed)).sum();
        sum += share;
        squares += share * share;
      }
    }
    if (isExact) {
      return BlockEstimate.exactly(Math.round(sum));
    }
    double weight = (double) replicas / Math.max(1, sampled);
    double likely = sum * weight;
    double error = STANDARD_ERRORS * Math.sqrt(squares) * weight;
    double unseen = (double) UNSEEN_RUNS * replicas / Math.max(1, runs.size());
    return new BlockEstimate(
        Math.round(Math.max(0, likely - error)),
        Math.round(likely),
        (long) Math.ceil(likely + error + unseen));
  }

  /** A short block counts once, in equal shares for the replicas through which it can be found. */
  private static double shareOf(
      SampledBlock block, Set<StorageSize.Id> on, Set<StorageSize.Id> present, int needed) {
    return block.counts() && countIn(block.sources(), present) < needed
        ? 1.0 / Math.max(1, countIn(block.holders(), on))
        : 0;
  }

  private static long countIn(List<StorageSize.Id> storages, Set<StorageSize.Id> set) {
    return storages.stream().filter(set::contains).count();
  }
}
