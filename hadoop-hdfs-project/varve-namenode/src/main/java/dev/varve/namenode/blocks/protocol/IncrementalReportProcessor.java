package dev.varve.namenode.blocks.protocol;

import com.google.common.collect.Lists;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.cluster.CallWaits;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * Processes incremental block reports. Deletions share transactions only with each other, so that a
 * flood of them holds up no report of a new replica.
 */
final class IncrementalReportProcessor {
  /** A report with more entries than this leaves its RPC handler even if it need not queue. */
  private static final int MAX_ENTRIES_ON_HANDLER = 50;

  private final ReplicaUpdater updater;
  private final ReportBatcher arrivals;
  private final ReportBatcher deletions;

  IncrementalReportProcessor(BlockContext context, ReplicaUpdater updater) {
    this.updater = updater;
    this.arrivals = new ReportBatcher(context.runner(), updater::tryApplyIncremental);
    this.deletions = new ReportBatcher(context.runner(), updater::tryConfirmDeletions);
  }

  void process(DatanodeDescriptor node, OwnedDatanodeState owned, List<ReportedReplica> replicas)
      throws IOException {
    // The entries for one block stay together, and so keep their order.
    Set<Long> present =
        replicas.stream()
            .filter(ReportedReplica::isPresent)
            .map(ReportedReplica::block)
            .collect(Collectors.toSet());
    List<ReportedReplica> arrived = new ArrayList<>();
    List<ReportedReplica> deleted = new ArrayList<>();
    replicas.forEach(
        replica -> (present.contains(replica.block()) ? arrived : deleted).add(replica));
    if (replicas.size() > MAX_ENTRIES_ON_HANDLER
        || (!arrived.isEmpty() && arrivals.isBusy())
        || (!deleted.isEmpty() && deletions.isBusy())) {
      CallWaits.mayWait();
    }

    owned.fullReports().onIncrementalReport(replicas);
    for (List<ReportedReplica> part : Lists.partition(arrived, ReplicaUpdater.BATCH_SIZE)) {
      ReplicaUpdater.Batch batch = new ReplicaUpdater.Batch(node, part);
      owned.replicaCountDelta().addAndGet(updater.finish(batch, arrivals.submit(batch)));
    }
    deleted.sort(Comparator.comparingLong(ReportedReplica::block));
    for (List<ReportedReplica> part : Lists.partition(deleted, ReplicaUpdater.BATCH_SIZE)) {
      owned.replicaCountDelta().addAndGet(applyDeletions(node, part));
    }
    replicas.stream()
        .filter(replica -> !replica.isPresent())
        .forEach(replica -> owned.confirmInvalidation(replica.block()));
  }

  private int applyDeletions(DatanodeDescriptor node, List<ReportedReplica> deleted)
      throws IOException {
    ReplicaUpdater.Outcome outcome = deletions.submit(new ReplicaUpdater.Batch(node, deleted));
    if (!outcome.owned()) {
      throw new OwnershipLostException(node);
    }
    List<ReportedReplica> rest = outcome.remaining();
    return outcome.gained()
        + (rest.isEmpty() ? 0 : updater.apply(new ReplicaUpdater.Batch(node, rest)));
  }
}
