package dev.varve.namenode.blocks;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Stopwatch;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.KnownNode;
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
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.Semaphore;
import java.util.stream.Collectors;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Copies the start of a block to a new one by reading and writing it as a client would. */
final class RelayedCopies {
  private static final Logger LOG = LoggerFactory.getLogger(RelayedCopies.class);
  private static final int AT_ONCE = 8;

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
      long id = records.runner().write(tx -> ids.next());
      Optional<Plan> plan = records.runner().write(tx -> start(tx, extent, id));
      if (plan.isEmpty()) {
        return OptionalLong.empty();
      }
      List<Site> written = transfer(plan.get(), patience.minus(elapsed.elapsed()));
      return records.runner().write(tx -> finish(tx, id, extent.length(), written));
    } finally {
      turns.release();
    }
  }

  private Optional<Plan> start(Transaction tx, Blocks.Extent extent, long id) throws IOException {
    BlockRow source = records.blocks().read(tx, extent.blockId());
    // If it exists, an attempt whose outcome was unknown has added it. It goes unused.
    if (source == null || !records.blocks().lock(tx, List.of(id)).isEmpty()) {
      return Optional.empty();
    }
    List<Site> sources = Recoveries.participants(records.blocks().census(tx, source));
    List<Site> sites = chooser.choose(requestFor(source, extent.length()));
    if (sources.isEmpty() || sites.isEmpty()) {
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

  private TargetChooser.Request requestFor(BlockRow source, long bytes) {
    Set<Long> stale =
        records.nodes().matching(records.nodes()::isStale).stream()
            .map(KnownNode::id)
            .collect(Collectors.toSet());
    return new TargetChooser.Request(
        StoredBlock.replication(source),
        bytes,
        source.getStoragePolicy(),
        List.of(),
        stale,
        "",
        List.of(),
        Set.of());
  }

  private List<Site> transfer(Plan plan, Duration patience) {
    try {
      return transfers.copy(plan.source(), List.copyOf(plan.targets().keySet()), patience).stream()
          .map(target -> requireNonNull(plan.targets().get(target)))
          .toList();
    } catch (IOException e) {
      LOG.warn("Cannot copy the start of {}: {}", plan.source().getBlock(), e.getMessage());
      return List.of();
    }
  }

  private OptionalLong finish(Transaction tx, long id, long length, List<Site> written)
      throws IOException {
    StoredBlock copy = records.blocks().lock(tx, List.of(id)).get(id);
    if (copy == null) {
      return OptionalLong.empty();
    }
    boolean usable = written.size() >= records.settings().writes().minReplication();
    if (usable) {
      copy.vouchFor(written);
      copy.rest(length);
    } else {
      copy.row().clearKeptUntil();
    }
    records.blocks().save(tx, copy);
    return usable ? OptionalLong.of(id) : OptionalLong.empty();
  }
}
