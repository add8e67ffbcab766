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
 * Tells a replica of a deleted block from one that the store has never heard of, because it is
 * empty or came from a backup. The first is garbage; the second may be somebody's only copy.
 *
 * <p>Stamps follow cluster time. Whenever the store may have missed something, the stretch from its
 * highest stamp to the present is recorded as a gap, in which its own history can have no stamp.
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

  /** Notices a store that has gone back in time under this NameNode. */
  public synchronized void watch() throws IOException {
    List<TallyRow> stripes = runner.read(tallies::stripes);
    if (stripes.stream().anyMatch(TallyRow::hasRewoundTo)) {
      LOG.warn("The store has lost commits: it was restored from a backup, or lost power");
      recordGap(highest(lastSeen, Long.MAX_VALUE));
      nodes.requestReports();
    }
    lastSeen = stripes;
  }

  /** Whether a stamp, which a DataNode has reported before this call, is none of this store's. */
  public synchronized LongPredicate foreignStamps() throws IOException {
    watch();
    long highest = highest(lastSeen, Long.MAX_VALUE);
    long disowned = lastSeen.stream().mapToLong(TallyRow::getStampFloor).max().orElse(0);
    List<StampGap> gaps = controls.refresh().getGapsList();
    return stamp ->
        stamp > Math.max(highest, disowned)
            || gaps.stream().anyMatch(gap -> stamp > gap.getAfter() && stamp <= gap.getUntil());
  }

  /** Enters safe mode on account of foreign replicas, of which the newest has the given stamp. */
  public void raiseAlarm(long bytes, String example, long highestStamp) throws IOException {
    ControlRow row =
        controls.edit(
            (tx, control) ->
                control
                    .setForeignBytes(control.getForeignBytes() + bytes)
                    .setForeignExample(example));
    LOG.error("{}", ClusterSafeMode.explain(row));
    // The lost history's clock may have been ahead. Its stamps and ids must not be issued again,
    // and only stamps of the past can be disowned.
    time.skipPast(TimeUnit.MICROSECONDS.toMillis(highestStamp) + 1);
  }

  /** Gives up the foreign replicas, so that the next full reports have them deleted. */
  void disown(Transaction tx, ControlRow.Builder control) throws IOException {
    tallies.closePast(tx);
    control.clearGaps().clearForeignBytes().clearForeignExample();
  }

  /** Stamps above the ceiling were issued after the loss, and say nothing of where it began. */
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
            // The narrowest is the least likely to hide anything.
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
