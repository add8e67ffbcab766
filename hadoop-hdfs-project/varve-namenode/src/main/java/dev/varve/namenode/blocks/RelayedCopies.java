package dev.varve.namenode.blocks;

import com.google.common.base.Stopwatch;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.datanodes.TargetChooser;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.StoredBlock;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import dev.varve.namenode.blocks.upkeep.Recoveries;
import dev.varve.namenode.cluster.IdSequence;
import java.io.IOException;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.Semaphore;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Copies the first bytes of a block to a new block by reading and writing them as a client would.
 * The copy replaces the block in a file, so it succeeds only if it gets as many replicas as the
 * source has available.
 */
final class RelayedCopies {
  private static final Logger LOG = LoggerFactory.getLogger(RelayedCopies.class);
  private static final int AT_ONCE = 8;
  private static final int MOST_ATTEMPTS = 3;

  /** The block to read, and the new block on each DataNode that is to get it. */
  private record Plan(LocatedBlock source, Map<LocatedBlock, Site> targets) {}

  private final Records records;
  private final Locations locations;
  private final TargetChooser chooser;
  private final Recoveries recoveries;
  private final ReplicaTransfers transfers;
  private final IdSequence ids;
  private final Semaphore turns = new Semaphore(AT_ONCE, true);

  RelayedCopies(
      Records records,
      Locations locations,
      TargetChooser chooser,
      Recoveries recoveries,
      ReplicaTransfers transfers,
      IdSequence ids) {
    this.records = records;
    this.locations = locations;
    this.chooser = chooser;
    this.recoveries = recoveries;
    this.transfers = transfers;
    this.ids = ids;
  }

  OptionalLong copy(Blocks.Extent extent, Duration patience) throws IOException {
    Stopwatch elapsed = Stopwatch.createStarted();
    if (!Uninterruptibles.tryAcquireUninterruptibly(turns, patience)) {
      return OptionalLong.empty();
    }
    try {
      return copy(extent, patience, elapsed);
    } finally {
      turns.release();
    }
  }

  /** Retries on other DataNodes if one fails to store the copy. */
  private OptionalLong copy(Blocks.Extent extent, Duration patience, Stopwatch elapsed)
      throws IOException {
    Set<Long> failed = new HashSet<>();
    for (int i = 0; i < MOST_ATTEMPTS && elapsed.elapsed().compareTo(patience) < 0; i++) {
      long id = records.runner().write(tx -> ids.next());
      Plan plan = records.runner().write(tx -> start(tx, extent, id, failed)).orElse(null);
      if (plan == null) {
        break;
      }
      List<Site> missed;
      try {
        missed = transfer(plan, patience.minus(elapsed.elapsed()));
      } catch (IOException e) {
        LOG.warn("Cannot copy the start of {}: {}", plan.source().getBlock(), e.getMessage());
        records.runner().update(tx -> abandon(tx, id));
        break;
      }
      if (missed.isEmpty()) {
        return records.runner().write(tx -> finish(tx, id, plan));
      }
      records.runner().update(tx -> abandon(tx, id));
      missed.forEach(site -> failed.add(site.node().id()));
    }
    return OptionalLong.empty();
  }

  private Optional<Plan> start(Transaction tx, Blocks.Extent extent, long id, Set<Long> failed)
      throws IOException {
    BlockRow source = records.blocks().read(tx, extent.blockId());
    // If the new block exists, an earlier attempt of unknown outcome inserted it. It is left
    // unused.
    if (source == null || !records.blocks().lock(tx, List.of(id)).isEmpty()) {
      return Optional.empty();
    }
    List<Site> sources =
        Recoveries.participants(records.blocks().census(tx, source)).stream()
            .sorted(Comparator.comparing(site -> failed.contains(site.node().id())))
            .toList();
    Set<Long> excluded = new HashSet<>(failed);
    records.nodes().matching(records.nodes()::isStale).forEach(node -> excluded.add(node.id()));
    List<Site> sites = chooser.choose(requestFor(source, extent.length(), excluded));
    if (sources.isEmpty() || sites.size() < replicasNeeded(source, sources, excluded)) {
      return Optional.empty();
    }
    StoredBlock copy = StoredBlock.fresh(id);
    long stamp = records.tallies().nextStamp(tx, copy);
    recoveries.insertCopy(tx, copy, stamp, source.getStoragePolicy(), sites);
    Map<LocatedBlock, Site> targets = new LinkedHashMap<>();
    for (Site site : sites) {
      targets.put(
          locations.forWriting(new Blocks.Extent(id, 0, extent.length()), stamp, List.of(site)),
          site);
    }
    return Optional.of(new Plan(locations.forReading(extent, source.getStamp(), sources), targets));
  }

  /**
   * How many replicas the copy needs: as many as the source has on responsive DataNodes in service,
   * within the source's replication and the minimum for writes.
   */
  private long replicasNeeded(BlockRow source, List<Site> sources, Set<Long> excluded) {
    long available =
        sources.stream()
            .map(Site::node)
            .filter(node -> node.isServing() && !excluded.contains(node.id()))
            .count();
    return Math.max(
        records.settings().writes().minReplication(),
        Math.min(available, StoredBlock.replication(source)));
  }

  private static TargetChooser.Request requestFor(BlockRow source, long bytes, Set<Long> excluded) {
    return new TargetChooser.Request(
        StoredBlock.replication(source),
        bytes,
        source.getStoragePolicy(),
        List.of(),
        excluded,
        "",
        List.of(),
        Set.of());
  }

  /** Returns the targets that have failed, and throws if the source cannot be read. */
  private List<Site> transfer(Plan plan, Duration patience) throws IOException {
    Map<LocatedBlock, Site> left = new LinkedHashMap<>(plan.targets());
    transfers.copy(plan.source(), List.copyOf(left.keySet()), patience).forEach(left::remove);
    return List.copyOf(left.values());
  }

  private OptionalLong finish(Transaction tx, long id, Plan plan) throws IOException {
    StoredBlock copy = records.blocks().lock(tx, List.of(id)).get(id);
    if (copy == null) {
      return OptionalLong.empty();
    }
    copy.vouchFor(List.copyOf(plan.targets().values()));
    copy.rest(plan.source().getBlockSize());
    records.blocks().save(tx, copy);
    return OptionalLong.of(id);
  }

  private void abandon(Transaction tx, long id) throws IOException {
    for (StoredBlock copy : records.blocks().lock(tx, List.of(id)).values()) {
      copy.row().clearKeptUntil();
      records.blocks().save(tx, copy);
    }
  }
}
