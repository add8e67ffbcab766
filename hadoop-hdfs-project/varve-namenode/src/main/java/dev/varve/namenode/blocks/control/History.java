package dev.varve.namenode.blocks.control;

import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.Tallies;
import dev.varve.namenode.blocks.records.TallyRow;
import dev.varve.namenode.cluster.ClusterTime;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.TimeUnit;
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
public final class History {
  private static final Logger LOG = LoggerFactory.getLogger(History.class);
  private static final int MAX_GAPS = 200;

  private final TransactionRunner runner;
  private final Controls controls;
  private final Tallies tallies;
  private final NodeTable nodes;
  private final ClusterTime time;
  private List<TallyRow> lastSeen = List.of();

  public History(Records records, Controls controls) {
    this.runner = records.runner();
    this.controls = controls;
    this.tallies = records.tallies();
    this.nodes = records.nodes();
    this.time = ClusterTime.of(records.clock());
  }

  /** Records a gap for the time in which no NameNode may have been running on this store. */
  public synchronized void start() throws IOException {
    recordGap(Long.MAX_VALUE);
    lastSeen = runner.read(tallies::stripes);
  }

  /**
   * Checks whether the store has lost commits while this NameNode was running. If so, records a gap
   * and asks for full block reports.
   */
  public synchronized void watch() throws IOException {
    List<TallyRow> stripes = runner.read(tallies::stripes);
    if (stripes.stream().anyMatch(TallyRow::hasRewoundTo)) {
      LOG.warn("The store has lost commits: it was restored from a backup, or lost power");
      recordGap(highest(lastSeen, Long.MAX_VALUE));
      nodes.requestReports();
    }
    lastSeen = stripes;
  }

  /**
   * Returns a test for generation stamps that this store never issued. It is valid only for stamps
   * that were reported before this call.
   */
  public synchronized LongPredicate foreignStamps() throws IOException {
    watch();
    long highest = highest(lastSeen, Long.MAX_VALUE);
    long disowned = lastSeen.stream().mapToLong(TallyRow::getStampFloor).max().orElse(0);
    List<StampGap> gaps = controls.refresh().getGapsList();
    return stamp ->
        stamp > Math.max(highest, disowned)
            || gaps.stream().anyMatch(gap -> stamp > gap.getAfter() && stamp <= gap.getUntil());
  }

  /** Enters safe mode because of future replicas, the newest of which has {@code highestStamp}. */
  public void raiseAlarm(long bytes, String example, long highestStamp) throws IOException {
    ControlRow row =
        controls.edit(
            (tx, control) ->
                control
                    .setForeignBytes(control.getForeignBytes() + bytes)
                    .setForeignExample(example));
    LOG.error("{}", ClusterSafeMode.explain(row));
    // The clock that issued these stamps may have been ahead. Cluster time must pass them, so that
    // their stamps and ids are not issued again, and because forceExit gives up only past stamps.
    time.skipPast(TimeUnit.MICROSECONDS.toMillis(highestStamp) + 1);
  }

  /** Gives up the future replicas, so that they are invalidated at the next full block reports. */
  void disown(Transaction tx, ControlRow.Builder control) throws IOException {
    tallies.closePast(tx);
    control.clearGaps().clearForeignBytes().clearForeignExample();
  }

  /**
   * Records a gap from the highest issued stamp to the present. Stamps above the ceiling are
   * ignored, because they were issued after the commits were lost.
   */
  private void recordGap(long ceiling) throws IOException {
    controls.edit(
        (tx, control) -> {
          long until = tallies.closePast(tx);
          long after = highest(tallies.stripes(tx), ceiling);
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

  private static long highest(List<TallyRow> stripes, long ceiling) {
    return stripes.stream()
        .mapToLong(row -> row.hasRewoundTo() ? row.getRewoundTo() : row.getHighestStamp())
        .filter(stamp -> stamp <= ceiling)
        .max()
        .orElse(0);
  }
}
