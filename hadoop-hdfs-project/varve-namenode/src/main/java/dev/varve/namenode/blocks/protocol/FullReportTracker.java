package dev.varve.namenode.blocks.protocol;

import static java.util.Objects.requireNonNull;

import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
import org.apache.hadoop.ipc.RetriableException;

/**
 * The full block reports of one DataNode that have arrived in this epoch and are not yet wholly in
 * the store. A large one is applied after its call has ended, so this also remembers which of its
 * entries incremental reports have overtaken.
 */
final class FullReportTracker {
  private static final int MAX_OVERTAKEN = 100_000;
  private static final int EVERY_STORAGE = -1;

  private record Overtaken(long block, int storageIndex) {}

  /** The storages whose reports are being applied, with the number of the report. */
  private final Map<Integer, Long> inProgress = new HashMap<>();

  /** For each entry of an incremental report, the number of the last full report before it. */
  private final Map<Overtaken, Long> overtaken = new HashMap<>();

  private final Set<Integer> failed = new HashSet<>();
  private final Map<Integer, Integer> unsavedCounts = new HashMap<>();
  private long unsavedTime;
  private long lastReport;
  private volatile boolean abandoned;

  /** Stops the reports in progress, because incremental reports no longer come through here. */
  void abandon() {
    abandoned = true;
  }

  boolean isAbandoned() {
    return abandoned;
  }

  synchronized boolean isInProgress() {
    return !inProgress.isEmpty();
  }

  /** Whether the last report of some storage could not be applied. */
  synchronized boolean hasFailed(DatanodeDescriptor node) {
    return failed.stream().anyMatch(node::hasWorkingStorage);
  }

  /**
   * Call this before a report is compared with the store, which an earlier one may change until it
   * ends. No other can begin meanwhile, since a DataNode's calls are served one at a time.
   */
  synchronized void checkNotInProgress(Set<Integer> storages) throws RetriableException {
    if (!Collections.disjoint(inProgress.keySet(), storages)) {
      throw new RetriableException("An earlier block report is still being applied");
    }
  }

  /**
   * @param counts the number of replicas listed, by storage index
   */
  synchronized void begin(Map<Integer, Integer> counts) {
    lastReport++;
    counts.keySet().forEach(storage -> inProgress.put(storage, lastReport));
    unsavedCounts.putAll(counts);
  }

  synchronized void succeed(Set<Integer> storages, long now) {
    end(storages);
    failed.removeAll(storages);
    unsavedTime = now;
  }

  synchronized void fail(Set<Integer> storages) {
    end(storages);
    failed.addAll(storages);
  }

  /** Must be called before the entries are applied. */
  synchronized void onIncrementalReport(List<ReportedReplica> replicas) throws RetriableException {
    if (overtaken.size() > MAX_OVERTAKEN) {
      throw new RetriableException("An earlier block report is still being applied");
    }
    if (isInProgress()) {
      for (ReportedReplica replica : replicas) {
        // A deletion says nothing about the block's replica on another storage.
        overtaken.put(
            new Overtaken(
                replica.block(), replica.isPresent() ? EVERY_STORAGE : replica.storageIndex()),
            lastReport);
      }
    }
  }

  synchronized boolean isOvertaken(ReportedReplica replica) {
    long report = requireNonNull(inProgress.get(replica.storageIndex()));
    return abandoned
        || overtaken.getOrDefault(new Overtaken(replica.block(), EVERY_STORAGE), 0L) >= report
        || overtaken.getOrDefault(new Overtaken(replica.block(), replica.storageIndex()), 0L)
            >= report;
  }

  /**
   * Takes the time and counts that the DataNode's row does not have yet. They are only shown to
   * operators, so no report waits to write them.
   */
  synchronized Optional<Consumer<DatanodeRow.Builder>> takeStatistics() {
    if (unsavedCounts.isEmpty() && unsavedTime == 0) {
      return Optional.empty();
    }
    Map<Integer, Integer> counts = Map.copyOf(unsavedCounts);
    long time = unsavedTime;
    unsavedCounts.clear();
    unsavedTime = 0;
    return Optional.of(
        row -> {
          row.setReportedAt(Math.max(row.getReportedAt(), time));
          counts.forEach(
              (storage, count) ->
                  row.clearReplicaDrift().getVolumesBuilder(storage).setReplicas(count));
        });
  }

  private void end(Set<Integer> storages) {
    inProgress.keySet().removeAll(storages);
    if (inProgress.isEmpty()) {
      overtaken.clear();
    }
  }
}
