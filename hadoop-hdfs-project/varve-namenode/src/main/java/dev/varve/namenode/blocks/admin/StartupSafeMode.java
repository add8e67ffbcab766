package dev.varve.namenode.blocks.admin;

import dev.varve.dal.StoreLimits;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounterType;
import dev.varve.namenode.blocks.tables.BlockCounters;
import dev.varve.namenode.blocks.tables.BlockQueue;
import dev.varve.namenode.blocks.tables.BlockQueues;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.function.ToLongFunction;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps safe mode on after a cold start, that is, a start with no other NameNode running, until
 * enough blocks can be reached. The store knows which DataNodes were live, so safe mode can end
 * without the extension once they have all reported. It knows their replicas too, so those that
 * stay away need not be declared dead first; see {@link UnsafeBlockEstimator}.
 */
public final class StartupSafeMode {
  private static final Logger LOG = LoggerFactory.getLogger(StartupSafeMode.class);
  private static final String WAITING_MESSAGE =
      "The cluster is starting, and waits for its DataNodes.";
  private static final String COUNTING_MESSAGE =
      "The cluster is starting, and counts the blocks that can be reached.";
  private static final String EXTENSION_MESSAGE =
      "Enough blocks can be reached; the missing DataNodes get a little longer.";

  /** How often to look for the reports that other NameNodes have processed. */
  private static final Duration NODE_REFRESH_INTERVAL = Duration.ofSeconds(1);

  /**
   * Whether enough DataNodes have come, as far as can be told.
   *
   * @param reason why safe mode must stay on, as a message for operators; empty if it need not
   */
  private record Verdict(boolean enoughHaveCome, String reason) {
    static Verdict tooFew(String reason) {
      return new Verdict(false, reason);
    }
  }

  private final TransactionRunner runner;
  private final BlockControlTable controlTable;
  private final DatanodeTable nodes;
  private final BlockCounters counters;
  private final BlockSettings.Startup settings;
  private final UnsafeBlockEstimator estimator;
  private final ImportedBlockCheck importedBlockCheck;
  private final PostponedChecks postponedChecks;
  private final Clock clock;
  private long watchedStart;
  private long nextNodeRefresh;
  private long enoughSince;
  private boolean importExpectsMoreNodes;

  public StartupSafeMode(BlockContext context, BlockControlTable controlTable) {
    this.runner = context.runner();
    this.controlTable = controlTable;
    this.nodes = context.nodes();
    this.counters = context.counters();
    this.settings = context.settings().startup();
    this.estimator = new UnsafeBlockEstimator(context, ReplicaSampler.Limits.DEFAULT);
    this.importedBlockCheck = new ImportedBlockCheck(context);
    this.postponedChecks = new PostponedChecks(context);
    this.clock = context.clock();
  }

  /**
   * Begins a cold start, or joins the one that another NameNode has begun, unless the cluster is
   * running. Returns whether it did.
   */
  public boolean beginIfAlone(Membership membership) throws IOException {
    nodes.refresh();
    List<DatanodeDescriptor> live = nodes.matching(DatanodeDescriptor::isLive);
    boolean hasPeers = membership.liveIds().size() > 1;
    // A restored backup contains the NameNode leases of processes that are long gone, so recent
    // heartbeats are needed as well to show that another NameNode is running.
    if (hasPeers && !live.stream().allMatch(nodes::isStale)) {
      return false;
    }
    // First, or a leader that is starting too could take the old reports for new ones.
    nodes.editAll(
        live,
        (seen, row) -> {
          if (row.getVersion() == seen.row().getVersion()) {
            row.setLiveness(Liveness.AWAITED);
          }
        });
    long blocks = runner.read(counters::totals).applyAsLong(BlockCounterType.BLOCKS);
    if ((blocks > 0 && settings.threshold() > 0) || settings.minDataNodes() > 0) {
      controlTable.edit(
          (tx, row) -> {
            if (!hasPeers || row.getStartingSince() == 0) {
              row.setStartingSince(Math.max(1, clock.millis()))
                  .setStartingProgress(WAITING_MESSAGE);
            }
          });
    }
    return true;
  }

  /**
   * Updates the progress message, and leaves safe mode once the conditions are met. The leader runs
   * this periodically.
   */
  public void checkProgress() throws IOException {
    BlockControlRow control = controlTable.cachedRow();
    long since = control.getStartingSince();
    if (since != watchedStart) {
      watchedStart = since;
      nextNodeRefresh = 0;
      enoughSince = 0;
      estimator.forget();
      postponedChecks.reset();
    }
    if (since == 0) {
      return;
    }
    String progress = progress(since);
    if (!progress.equals(control.getStartingProgress())) {
      controlTable.edit(
          (tx, row) -> {
            if (row.getStartingSince() == since) {
              row.setStartingProgress(progress).setStartingSince(progress.isEmpty() ? 0 : since);
            }
          });
      LOG.info("{}", progress.isEmpty() ? "The cold start is over" : progress);
    }
  }

  /** Why safe mode must stay on; empty if it need not. Only fresh DataNode rows can end it. */
  private String progress(long since) throws IOException {
    if (clock.millis() < nextNodeRefresh) {
      String reason = reasonToStayOn(since);
      if (!reason.isEmpty()) {
        return reason;
      }
    }
    nodes.refresh();
    nextNodeRefresh = clock.millis() + NODE_REFRESH_INTERVAL.toMillis();
    return reasonToStayOn(since);
  }

  private String reasonToStayOn(long since) throws IOException {
    Attendance attendance = Attendance.of(nodes.all(), since);
    ToLongFunction<BlockCounterType> totals = runner.read(counters::totals);
    if (!holdTooFewReplicas(attendance, totals) && postponedChecks.postpone(attendance)) {
      return WAITING_MESSAGE;
    }
    for (Attendance earlier : postponedChecks.drain()) {
      if (!attendance.isComplete() && enoughSince == 0 && judge(earlier, totals).enoughHaveCome()) {
        beginExtension(since, earlier);
      }
    }
    Verdict verdict = judge(attendance, totals);
    if (!verdict.enoughHaveCome()) {
      enoughSince = 0;
      return verdict.reason();
    }
    if (enoughSince == 0) {
      beginExtension(since, attendance);
    }

    // A tenth is left for the last check, so that writes succeed by the end of the extension.
    boolean isExtended =
        (!attendance.isComplete() || importExpectsMoreNodes)
            && clock.millis() - enoughSince < settings.extension().toMillis() * 9 / 10;
    if (!verdict.reason().isEmpty() || !isExtended) {
      return verdict.reason();
    }
    return attendance.present().isEmpty() ? WAITING_MESSAGE : EXTENSION_MESSAGE;
  }

  /** The extension runs from the report that made it enough, however long that took to notice. */
  private void beginExtension(long since, Attendance attendance) {
    enoughSince = Math.min(clock.millis(), Math.max(since, attendance.lastReportTime()));
  }

  /** Whether the present storages hold fewer replicas than blocks are needed. */
  private boolean holdTooFewReplicas(
      Attendance attendance, ToLongFunction<BlockCounterType> totals) {
    return !attendance.isComplete()
        && !attendance.absent().isEmpty()
        && StorageSize.total(attendance.present()) < neededBlocks(totals);
  }

  private long neededBlocks(ToLongFunction<BlockCounterType> totals) {
    return (long) (totals.applyAsLong(BlockCounterType.BLOCKS) * settings.threshold());
  }

  /** Every block that may be out of reach is taken from the number that the threshold tolerates. */
  private Verdict judge(Attendance attendance, ToLongFunction<BlockCounterType> totals)
      throws IOException {
    int live = nodes.matching(DatanodeDescriptor::isLive).size();
    if (live < settings.minDataNodes()) {
      return Verdict.tooFew(
          "%d DataNodes are live, and %d are needed.".formatted(live, settings.minDataNodes()));
    }
    long blocks = totals.applyAsLong(BlockCounterType.BLOCKS);
    long needed = neededBlocks(totals);
    long tolerated = blocks - needed;
    if (holdTooFewReplicas(attendance, totals)) {

      return Verdict.tooFew(WAITING_MESSAGE);
    }
    ImportedBlockCheck.Result imported = importedBlockCheck.count(Math.max(0, tolerated));
    if (imported.unsafeBlocks() > Math.max(0, tolerated)) {
      return Verdict.tooFew(
          "The DataNodes have not yet reported %d of the %d blocks."
              .formatted(Math.min(needed, blocks), blocks));
    }
    importExpectsMoreNodes = imported.expectsMoreNodes();
    tolerated -= imported.unsafeBlocks();
    BlockEstimate unsafe = estimator.unreachable(attendance, totals, tolerated);
    if (settings.threshold() > 1 || unsafe.likely() > tolerated) {
      return Verdict.tooFew(
          String.format(
              Locale.ROOT,
              "%d of %d blocks can be reached, which is below the threshold of %.4f.",
              Math.max(0, blocks - unsafe.likely()),
              blocks,
              settings.threshold()));
    }
    if (settings.safeReplication() > 1 && needed > 0) {

      unsafe = estimator.belowSafeReplication(attendance, totals, tolerated);
      if (unsafe.likely() > tolerated) {
        return Verdict.tooFew(
            "Fewer than %d of %d blocks have the %d replicas within reach that a start asks for."
                .formatted(needed, blocks, settings.safeReplication()));
      }
    }
    long spare = tolerated - unsafe.atMost();
    boolean isSure =
        needed == 0
            || (spare >= 0 && hasFewUnchecked(spare, totals.applyAsLong(BlockCounterType.MISSING)));
    return new Verdict(true, isSure ? "" : COUNTING_MESSAGE);
  }

  /**
   * Whether at most {@code spare} blocks can be missing besides the {@code missing} that were
   * counted. A block whose replica a report lacked is counted only when the redundancy monitor has
   * checked it, so each block that waits for a check may be one.
   */
  private boolean hasFewUnchecked(long spare, long missing) throws IOException {
    int limit = (int) Math.min(spare + 1, StoreLimits.MAX_SCAN_ROWS);
    int queued = runner.read(tx -> BlockQueues.firstBlocks(tx, BlockQueue.CHECK, 1, limit)).size();
    if (queued >= limit) {
      return false;
    }
    // Read after the queue, so that a block which moves from there to the counter is not lost.
    long missingNow = runner.read(counters::totals).applyAsLong(BlockCounterType.MISSING);
    return queued + missingNow - missing <= spare;
  }
}
