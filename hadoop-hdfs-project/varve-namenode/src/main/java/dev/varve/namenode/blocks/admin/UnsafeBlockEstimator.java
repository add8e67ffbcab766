package dev.varve.namenode.blocks.admin;

import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounterType;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.function.ToLongFunction;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Adds up the blocks that keep a cold start in safe mode: those with fewer replicas within reach
 * than {@code dfs.namenode.safemode.replication.min}. The counters give those that the redundancy
 * monitor knows of, and a sample those that depend on absent storages.
 */
final class UnsafeBlockEstimator {
  /** How long a sample serves while reports, which may bring unknown replicas, keep coming. */
  private static final Duration BUSY_SAMPLE_LIFE = Duration.ofMinutes(1);

  private static final Duration IDLE_SAMPLE_LIFE = Duration.ofMinutes(10);

  /** A sample, and the time and the reports as of which it was taken. */
  private record KeptSample(ReplicaSample sample, long takenAt, Map<Long, Long> reportTimes) {}

  private final BlockContext context;
  private final ReplicaSampler sampler;
  private final int safeReplication;
  private @Nullable KeptSample ofAbsent;
  private @Nullable KeptSample ofAll;

  UnsafeBlockEstimator(BlockContext context, ReplicaSampler.Limits limits) {
    this.context = context;
    this.sampler = new ReplicaSampler(context, limits);
    this.safeReplication = context.settings().startup().safeReplication();
  }

  /** The blocks with no replica within reach. The limit says how precise the answer must be. */
  BlockEstimate unreachable(
      Attendance attendance, ToLongFunction<BlockCounterType> totals, long limit)
      throws IOException {
    long missing = totals.applyAsLong(BlockCounterType.MISSING);
    return onAbsentStorages(attendance, 1, limit - missing).plus(missing);
  }

  /** The blocks with too few replicas within reach, if a start asks for more than one. */
  BlockEstimate belowSafeReplication(
      Attendance attendance, ToLongFunction<BlockCounterType> totals, long limit)
      throws IOException {
    long missing = totals.applyAsLong(BlockCounterType.MISSING);
    // No file can be given a replication below the minimum for writes, so a block that is short
    // even with the absent storages is among those of low redundancy.
    if (safeReplication <= context.settings().writes().minReplication()) {
      long counted = missing + totals.applyAsLong(BlockCounterType.LOW_REDUNDANCY);
      BlockEstimate bound =
          onAbsentStorages(attendance, safeReplication, limit - counted).plus(counted);
      if (bound.atMost() <= limit) {
        return bound;
      }
    }
    List<StorageSize> all =
        Stream.concat(attendance.present().stream(), attendance.absent().stream()).toList();
    KeptSample kept = ofAll;
    // No counter shows whether a report has left a block with too few replicas.
    if (kept == null
        || !serves(kept, all, attendance)
        || !kept.reportTimes().equals(attendance.reportTimes())) {
      kept = take(all, attendance);
      ofAll = kept;
    }
    // The likeliest number has to do: no walk will follow that could narrow the bounds.
    return BlockEstimate.exactly(
        missing + shortBlocks(kept, all, attendance, safeReplication).likely());
  }

  /** Frees the samples, which the next start must not use. */
  void forget() {
    ofAbsent = null;
    ofAll = null;
  }

  private BlockEstimate onAbsentStorages(Attendance attendance, int needed, long limit)
      throws IOException {
    List<StorageSize> absent = attendance.absent();
    // If the counters alone are over the limit, a sample would change nothing.
    if (absent.isEmpty() || limit < 0) {
      return BlockEstimate.exactly(0);
    }
    KeptSample kept = ofAbsent;
    if (kept != null && serves(kept, absent, attendance)) {
      BlockEstimate estimate = shortBlocks(kept, absent, attendance, needed);
      boolean wouldBeFiner = StorageSize.total(absent) < kept.sample().replicas() / 2;
      if (!estimate.straddles(limit) || !wouldBeFiner) {
        return estimate;
      }
    }
    kept = take(absent, attendance);
    ofAbsent = kept;
    return shortBlocks(kept, absent, attendance, needed);
  }

  private boolean serves(KeptSample kept, List<StorageSize> storages, Attendance attendance) {
    Duration life =
        kept.reportTimes().equals(attendance.reportTimes()) ? IDLE_SAMPLE_LIFE : BUSY_SAMPLE_LIFE;
    return context.clock().millis() - kept.takenAt() < life.toMillis()
        && kept.sample().storages().containsAll(StorageSize.idsOf(storages));
  }

  private KeptSample take(List<StorageSize> storages, Attendance attendance) throws IOException {
    return new KeptSample(
        sampler.sample(storages), context.clock().millis(), attendance.reportTimes());
  }

  private static BlockEstimate shortBlocks(
      KeptSample kept, List<StorageSize> on, Attendance attendance, int needed) {
    return kept.sample()
        .shortBlocks(StorageSize.idsOf(on), StorageSize.idsOf(attendance.present()), needed);
  }
}
