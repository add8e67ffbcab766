package dev.varve.namenode.blocks.admin;

import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockCounters;
import dev.varve.namenode.blocks.tables.BlockCountersRow;
import dev.varve.namenode.cluster.ClusterTime;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.LongPredicate;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Tells a replica of a deleted block from a future replica: one that this store never knew, because
 * the store is empty or was restored from a backup. The first can be deleted; the second may be
 * somebody's only copy, and turns on safe mode, as a block with a future generation stamp does in
 * Apache HDFS.
 *
 * <p>Generation stamps follow cluster time. Whenever the store may have missed writes, the range
 * from its highest stamp to the present is recorded as a gap, in which it will never issue a stamp.
 * A replica is a future replica if its stamp is in a gap or above all issued stamps.
 */
public final class FutureBlockGuard {
  private static final Logger LOG = LoggerFactory.getLogger(FutureBlockGuard.class);
  private static final int MAX_GAPS = 200;

  /** A test for future stamps, and the number of the read of the store on which it rests. */
  private record StampTest(long read, LongPredicate isFuture) {}

  private final TransactionRunner runner;
  private final BlockControlTable controlTable;
  private final BlockCounters counters;
  private final DatanodeTable nodes;
  private final ClusterTime time;
  private final AtomicLong readsBegun = new AtomicLong();
  private List<BlockCountersRow> lastSeen = List.of();
  private StampTest latestTest = new StampTest(0, stamp -> true);

  public FutureBlockGuard(BlockContext context, BlockControlTable controlTable) {
    this.runner = context.runner();
    this.controlTable = controlTable;
    this.counters = context.counters();
    this.nodes = context.nodes();
    this.time = ClusterTime.of(context.clock());
  }

  /** Records a gap for the time in which no NameNode may have been running on this store. */
  public synchronized void start() throws IOException {
    recordGap(Long.MAX_VALUE);
    lastSeen = runner.read(counters::readPartitions);
  }

  /**
   * Checks whether the store has lost commits while this NameNode was running. If so, records a gap
   * and asks for full block reports.
   */
  public synchronized void checkForLostCommits() throws IOException {
    List<BlockCountersRow> partitions = runner.read(counters::readPartitions);
    if (partitions.stream().anyMatch(BlockCountersRow::hasRewoundTo)) {
      LOG.warn("The store has lost commits: it was restored from a backup, or lost power");
      recordGap(highestStamp(lastSeen, Long.MAX_VALUE));
      nodes.requestFullBlockReports();
    }
    lastSeen = partitions;
  }

  /**
   * Returns a test for generation stamps that this store never issued. It is valid only for stamps
   * that were reported before this call.
   *
   * <p>The store may lose commits at any moment, so the test must rest on a read that began after
   * this call did. All the calls that wait for one read share the next.
   */
  public LongPredicate futureStamps() throws IOException {
    long tooOld = readsBegun.get();
    synchronized (this) {
      if (latestTest.read() <= tooOld) {
        long read = readsBegun.incrementAndGet();
        latestTest = new StampTest(read, readFutureStamps());
      }
      return latestTest.isFuture();
    }
  }

  private LongPredicate readFutureStamps() throws IOException {
    checkForLostCommits();
    long highest = highestStamp(lastSeen, Long.MAX_VALUE);
    long floor = lastSeen.stream().mapToLong(BlockCountersRow::getStampFloor).max().orElse(0);
    List<StampGap> gaps = controlTable.refresh().getGapsList();
    return stamp ->
        stamp > Math.max(highest, floor)
            || gaps.stream().anyMatch(gap -> stamp > gap.getAfter() && stamp <= gap.getUntil());
  }

  /** Enters safe mode because of future replicas, the newest of which has {@code highestStamp}. */
  public void enterSafeMode(long bytes, String example, long highestStamp) throws IOException {
    BlockControlRow row =
        controlTable.edit(
            (tx, control) ->
                control
                    .setForeignBytes(control.getForeignBytes() + bytes)
                    .setForeignExample(example));
    LOG.error("{}", ClusterSafeMode.explain(row));
    // The clock that issued these stamps may have been ahead. Cluster time must pass them, so that
    // their stamps and ids are not issued again, and because forceExit gives up only past stamps.
    time.advancePast(TimeUnit.MICROSECONDS.toMillis(highestStamp) + 1);
  }

  /** Gives up the future replicas, so that they are invalidated at the next full block reports. */
  void giveUpFutureReplicas(Transaction tx, BlockControlRow.Builder control) throws IOException {
    counters.raiseStampFloor(tx);
    control.clearGaps().clearForeignBytes().clearForeignExample();
  }

  /**
   * Records a gap from the highest issued stamp to the present. Stamps above the ceiling are
   * ignored, because they were issued after the commits were lost.
   */
  private void recordGap(long ceiling) throws IOException {
    controlTable.edit(
        (tx, control) -> {
          long until = counters.raiseStampFloor(tx);
          long after = highestStamp(counters.readPartitions(tx), ceiling);
          List<StampGap> gaps = new ArrayList<>(control.getGapsList());
          gaps.removeIf(gap -> gap.getAfter() >= after && gap.getUntil() <= until);
          if (after < until) {
            gaps.add(StampGap.newBuilder().setAfter(after).setUntil(until).build());
          }
          if (gaps.size() > MAX_GAPS) {
            // Drop the narrowest gap, which is the least likely to contain a future replica.
            gaps.remove(
                Collections.min(
                    gaps.subList(0, MAX_GAPS),
                    Comparator.comparingLong(gap -> gap.getUntil() - gap.getAfter())));
          }
          control.clearGaps().addAllGaps(gaps);
        });
  }

  private static long highestStamp(List<BlockCountersRow> partitions, long ceiling) {
    return partitions.stream()
        .mapToLong(row -> row.hasRewoundTo() ? row.getRewoundTo() : row.getHighestStamp())
        .filter(stamp -> stamp <= ceiling)
        .max()
        .orElse(0);
  }
}
