package dev.varve.namenode.blocks.protocol;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Stopwatch;
import com.google.common.collect.Comparators;
import com.google.common.collect.Iterators;
import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.DigestTable;
import dev.varve.namenode.blocks.tables.ImportProgress;
import dev.varve.namenode.blocks.tables.ImportRanges;
import dev.varve.namenode.blocks.tables.ReplicaDigest;
import dev.varve.namenode.cluster.FormatVersion;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.TimeoutException;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.ipc.StandbyException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Processes full block reports. A report is compared with the digests of its storages, and only the
 * ranges that differ are read. One that leaves much to do is finished in the background.
 */
final class FullReportProcessor {
  private static final Logger LOG = LoggerFactory.getLogger(FullReportProcessor.class);

  /** A report with no more replicas than this to look at is applied within its call. */
  private static final int MAX_WORK_IN_CALL = 2_000;

  private static final Duration MAX_WAIT = Duration.ofSeconds(3);

  /** Well within a DataNode's RPC timeout, after which it would send the report again. */
  private static final Duration MAX_WAIT_FOR_HEAP = Duration.ofSeconds(45);

  /** The storages of one call, after their comparison with the digests. */
  private record Report(
      DatanodeDescriptor node,
      FullReportTracker tracker,
      List<StorageReportDiff> diffs,
      Predicate<ReportedReplica> concernsStaged,
      boolean mayBuildDigests) {
    Set<Integer> storages() {
      return diffs.stream().map(StorageReportDiff::storageIndex).collect(Collectors.toSet());
    }
  }

  private final BlockContext context;
  private final TransactionRunner runner;
  private final ReplicaUpdater updater;
  private final FullReportScheduler scheduler;
  private volatile boolean mayHaveImport = true;

  FullReportProcessor(BlockContext context, ReplicaUpdater updater, FullReportScheduler scheduler) {
    this.context = context;
    this.runner = context.runner();
    this.updater = updater;
    this.scheduler = scheduler;
  }

  /**
   * @param lists the reported replicas, by storage index
   */
  void process(
      DatanodeDescriptor node, OwnedDatanodeState owned, Map<Integer, BlockListAsLongs> lists)
      throws IOException {
    owned.fullReports().checkNotInProgress(lists.keySet());
    Report report = compareWithDigests(node, owned.fullReports(), stage(node, lists));
    report.tracker().begin(Maps.transformValues(lists, BlockListAsLongs::getNumberOfBlocks));
    owned.onFullReport();
    boolean isSmall =
        report.diffs().stream().allMatch(diff -> diff.digest().isKnown())
            && report.diffs().stream().mapToLong(StorageReportDiff::work).sum() <= MAX_WORK_IN_CALL;
    // A caller in this process has no RPC timeout, and may rely on the report having been applied.
    if (isSmall || Server.getCurCall().get() == null) {
      applyAndRecordResult(report);
    } else {
      applyInBackground(report);
    }
    refreshHeartbeatTime(node.id());
  }

  /** Writes the time and counts of the last report, if the DataNode's row lacks them. */
  void saveStatistics(long node, OwnedDatanodeState owned) throws IOException {
    Consumer<DatanodeRow.Builder> statistics = owned.fullReports().takeStatistics().orElse(null);
    if (statistics != null) {
      context
          .nodes()
          .edit(
              node,
              row -> {
                if (row.getEpoch() == owned.epoch()) {
                  statistics.accept(row);
                }
              });
    }
  }

  private StagedReport stage(DatanodeDescriptor node, Map<Integer, BlockListAsLongs> lists)
      throws IOException {
    // Only a restore of the store brings an import back, and that marks every DataNode as
    // unreported.
    if (!mayHaveImport && node.hasSentFullReport()) {
      return StagedReport.nothingStaged(lists);
    }
    ImportProgress progress = ImportRanges.readProgress(runner);
    mayHaveImport = progress != null;
    return progress == null
        ? StagedReport.nothingStaged(lists)
        : new ReportStager(context, node, progress, () -> refreshHeartbeatTime(node.id()))
            .stage(lists);
  }

  private Report compareWithDigests(
      DatanodeDescriptor node, FullReportTracker tracker, StagedReport staged) throws IOException {
    Map<Integer, BlockListAsLongs> lists = staged.rest();
    List<Integer> storages = List.copyOf(lists.keySet());
    List<DigestTable.StorageSummary> stored =
        runner.read(tx -> DigestTable.read(tx, node.id(), storages));
    boolean mayBuildDigests =
        stored.stream().anyMatch(summary -> !summary.digest().isWhollyUnknown())
            || runner.read(FormatVersion::isFinalized);
    List<StorageReportDiff> diffs = new ArrayList<>();
    lists.forEach(
        (storage, list) ->
            diffs.add(
                new StorageReportDiff(
                    storage, list, stored.get(storages.indexOf(storage)), mayBuildDigests)));
    return new Report(node, tracker, diffs, staged.concernsStaged(), mayBuildDigests);
  }

  private void applyInBackground(Report report) throws IOException {
    long node = report.node().id();
    Duration interval = Comparators.min(MAX_WAIT, context.settings().heartbeatInterval());
    // A DataNode may send each storage in a call of its own, and must not wait for each in turn.
    Duration wait = scheduler.hasBacklog(node) ? Duration.ZERO : interval;
    Future<Boolean> applied =
        scheduler.submit(
            node,
            report.diffs().stream().mapToLong(StorageReportDiff::heldReplicas).sum(),
            () -> applyAndLogFailure(report));
    Stopwatch waited = Stopwatch.createStarted();
    while (!await(applied, wait)
        && scheduler.isFull()
        && waited.elapsed().compareTo(MAX_WAIT_FOR_HEAP) < 0) {
      refreshHeartbeatTime(node);
      wait = interval;
    }
  }

  private static boolean await(Future<Boolean> applied, Duration timeout) throws IOException {
    try {
      return requireNonNull(Uninterruptibles.getUninterruptibly(applied, timeout));
    } catch (TimeoutException e) {
      return false;
    } catch (ExecutionException e) {
      throw new IOException("Cannot apply the block report", e.getCause());
    }
  }

  private void applyAndLogFailure(Report report) {
    try {
      applyAndRecordResult(report);
    } catch (OwnershipLostException e) {
      LOG.info("Dropping the rest of a report: {}", e.getMessage());
    } catch (IOException | RuntimeException e) {
      LOG.warn("Cannot apply the block report of {}, which is asked for another", report.node(), e);
    }
  }

  private void applyAndRecordResult(Report report) throws IOException {
    boolean applied = false;
    try {
      apply(report);
      applied = true;
    } finally {
      if (applied) {
        report.tracker().succeed(report.storages(), context.clock().millis());
      } else {
        report.tracker().fail(report.storages());
      }
    }
  }

  private void apply(Report report) throws IOException {
    checkStillWanted(report);
    findChanges(report);
    Iterator<ReportedReplica> changes =
        Iterators.concat(
            Iterators.transform(report.diffs().iterator(), StorageReportDiff::changes));
    Iterator<List<ReportedReplica>> batches =
        Iterators.partition(
            Iterators.filter(changes, change -> !report.concernsStaged().test(change)),
            ReplicaUpdater.BATCH_SIZE);
    while (batches.hasNext()) {
      checkStillWanted(report);
      updater.apply(
          new ReplicaUpdater.Batch(
              report.node(), batches.next(), report.tracker()::isOvertaken, false));
    }
    checkStillWanted(report);
    recutLopsidedDigests(report);
    markReported(report);
  }

  /**
   * Scans the ranges that differ, and with what it finds builds the unknown ranges of the digests.
   */
  private void findChanges(Report report) throws IOException {
    long node = report.node().id();
    startNewDigests(report);
    new ReplicaScanner(context, node).scan(report.diffs());
    for (StorageReportDiff diff : report.diffs()) {
      for (List<Long> blocks :
          Lists.partition(diff.misindexedBlocks(), ReplicaUpdater.BATCH_SIZE)) {
        runner.update(tx -> updater.reindex(tx, node, diff.storageIndex(), blocks));
      }
    }
    if (report.mayBuildDigests()) {
      Map<Integer, UnaryOperator<ReplicaDigest>> edits = new HashMap<>();
      for (StorageReportDiff diff : report.diffs()) {
        Map<Integer, ReplicaDigest.Range> corrections = diff.digestCorrections();
        if (!corrections.isEmpty()) {
          edits.put(diff.storageIndex(), digest -> digest.withScanned(diff.digest(), corrections));
        }
      }
      editDigests(node, edits);
    }
  }

  /**
   * Gives a storage without a digest its ranges before the scan, so that a change during the scan
   * spoils only one.
   */
  private void startNewDigests(Report report) throws IOException {
    Map<Integer, UnaryOperator<ReplicaDigest>> edits = new HashMap<>();
    for (StorageReportDiff diff : report.diffs()) {
      if (diff.digest().isWhollyUnknown()) {
        diff.listForNewRanges()
            .ifPresent(
                listed -> {
                  diff.restartWith(listed.digest().asUnknown());
                  edits.put(diff.storageIndex(), old -> diff.digest());
                });
      }
    }
    editDigests(report.node().id(), edits);
  }

  /**
   * A digest that matches the report sums up the same replicas, so the report can supply new
   * ranges.
   */
  private void recutLopsidedDigests(Report report) throws IOException {
    Map<Integer, UnaryOperator<ReplicaDigest>> edits = new HashMap<>();
    for (StorageReportDiff diff : report.diffs()) {
      diff.listForNewRanges()
          .ifPresent(
              listed -> {
                ReplicaDigest recut = listed.digest();
                edits.put(diff.storageIndex(), digest -> listed.matches(digest) ? recut : digest);
              });
    }
    editDigests(report.node().id(), edits);
  }

  private void editDigests(long node, Map<Integer, UnaryOperator<ReplicaDigest>> edits)
      throws IOException {
    if (!edits.isEmpty()) {
      runner.update(
          tx -> edits.forEach((storage, edit) -> DigestTable.edit(tx, node, storage, edit)));
    }
  }

  private void markReported(Report report) throws IOException {
    DatanodeRow seen = report.node().row();
    Set<Integer> storages = report.storages();
    if (seen.getReportedAt() != 0
        && storages.stream()
            .allMatch(i -> i < seen.getVolumesCount() && seen.getVolumes(i).getReported())) {
      return;
    }
    Optional<Consumer<DatanodeRow.Builder>> statistics = report.tracker().takeStatistics();
    context
        .nodes()
        .edit(
            report.node().id(),
            row -> {
              if (ReplicaUpdater.isSameEpoch(row, seen)) {
                statistics.ifPresent(change -> change.accept(row));
                row.setReportedAt(Math.max(1, context.clock().millis()));
                storages.forEach(storage -> row.getVolumesBuilder(storage).setReported(true));
              }
            });
  }

  /**
   * A DataNode sends no heartbeats while it waits for a call, and must not be taken for stale or
   * lose its owner.
   */
  private void refreshHeartbeatTime(long id) throws IOException {
    long now = context.clock().millis();
    DatanodeDescriptor node = context.nodes().cached(id);
    if (node != null
        && now - node.row().getHeardAt() >= context.settings().heartbeatInterval().toMillis()) {
      context.nodes().edit(id, row -> row.setHeardAt(now));
    }
  }

  private void checkStillWanted(Report report) throws IOException {
    if (report.tracker().isAbandoned()) {
      throw new OwnershipLostException(report.node());
    }
    if (scheduler.isClosed()) {
      throw new StandbyException("This NameNode is stopping");
    }
  }
}
