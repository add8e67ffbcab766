package dev.varve.namenode.blocks;

import com.google.common.collect.Lists;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.Duty;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.Racks;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.ReplicaState;
import dev.varve.namenode.security.BlockTokens;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.jspecify.annotations.Nullable;

/** Tells clients where blocks are. Every {@link LocatedBlock} that a client gets is made here. */
final class Locations {
  private final Records records;
  private final Racks racks;
  private final BlockTokens tokens;

  Locations(Records records, Racks racks, BlockTokens tokens) {
    this.tokens = tokens;
    this.records = records;
    this.racks = racks;
  }

  Optional<List<LocatedBlock>> forReading(
      Transaction tx, List<Blocks.Extent> extents, String client, @Nullable AccessMode access)
      throws IOException {
    if (extents.isEmpty()) {
      return Optional.of(List.of());
    }
    Map<Long, BlockRow> rows =
        records.blocks().read(tx, Lists.transform(extents, Blocks.Extent::blockId));
    Comparator<Site> bestFirst =
        Comparator.comparingInt((Site site) -> reluctance(site.node()))
            .thenComparing(Site::node, Comparator.comparingInt(racks.distanceFrom(client)));
    List<LocatedBlock> located = new ArrayList<>(extents.size());
    for (Blocks.Extent extent : extents) {
      BlockRow row = rows.get(extent.blockId());
      if (row == null) {
        return Optional.empty();
      }
      Census census = records.blocks().census(tx, row);
      List<Site> sites = new ArrayList<>(Census.sites(readable(census)));
      boolean corrupt = sites.isEmpty() && !census.reachable(ReplicaState.CORRUPT).isEmpty();
      if (corrupt) {
        sites.addAll(Census.sites(census.reachable(ReplicaState.CORRUPT)));
      }
      Collections.shuffle(sites, ThreadLocalRandom.current());
      sites.sort(bestFirst);
      located.add(locate(extent, row.getStamp(), sites, corrupt, access));
    }
    return Optional.of(located);
  }

  /** Locates the block on these storages, for this NameNode to read it. */
  LocatedBlock forReading(Blocks.Extent extent, long stamp, List<Site> sites) throws IOException {
    return locate(extent, stamp, sites, false, AccessMode.READ);
  }

  /** Locates the block on a pipeline, in the given order, with a write token. */
  LocatedBlock forWriting(Blocks.Extent extent, long stamp, List<Site> pipeline)
      throws IOException {
    return locate(extent, stamp, pipeline, false, AccessMode.WRITE);
  }

  /**
   * Locates the block on a pipeline, with a token for copying it to the DataNodes that are being
   * added.
   */
  LocatedBlock forWidening(Blocks.Extent extent, long stamp, List<Site> pipeline)
      throws IOException {
    return locate(extent, stamp, pipeline, false, AccessMode.COPY);
  }

  /**
   * The replicas to offer a reader. If none is reachable, those on DataNodes that have not yet
   * called since a cold start are offered, since such DataNodes are probably up. If all are on
   * stale DataNodes, the excess replicas are added, since they are not deleted in that case.
   */
  private static List<Census.Copy> readable(Census census) {
    List<Census.Copy> sources = census.sources();
    if (sources.isEmpty()) {
      return census.where(
          copy -> copy.state().isCurrent() && copy.node().row().getLiveness() == Liveness.AWAITED);
    }
    return sources.stream().allMatch(census::isStale)
        ? Stream.concat(sources.stream(), census.doomedButSound().stream()).distinct().toList()
        : sources;
  }

  /**
   * Sorts stale DataNodes, if so configured, after the others, and decommissioned ones or those in
   * maintenance last.
   */
  private int reluctance(KnownNode node) {
    if (node.row().getDuty() == Duty.DECOMMISSIONED || node.isInMaintenance()) {
      return 2;
    }
    return records.settings().avoidStaleReads() && records.nodes().isStale(node) ? 1 : 0;
  }

  private LocatedBlock locate(
      Blocks.Extent extent,
      long stamp,
      List<Site> sites,
      boolean corrupt,
      @Nullable AccessMode access)
      throws IOException {
    LocatedBlock located =
        new LocatedBlock(
            new ExtendedBlock(records.pool(), extent.blockId(), extent.length(), stamp),
            Site.infos(sites),
            Site.storageIds(sites),
            Site.types(sites),
            extent.offset(),
            corrupt,
            null);
    if (access != null) {
      tokens.grant(located, access);
    }
    return located;
  }
}
