package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Maps;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockTable;
import dev.varve.namenode.blocks.tables.DigestTable;
import dev.varve.namenode.blocks.tables.InvalidateBlocks;
import dev.varve.namenode.blocks.tables.ReplicaDigest;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import java.io.IOException;
import java.time.Clock;
import java.time.Instant;
import java.time.ZoneOffset;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** Reads from the rows themselves what the store says a DataNode has reported. */
final class RecordedReplicas {
  private RecordedReplicas() {}

  static BlockContext contextOf(SimulatedBlockCluster cluster) throws IOException {
    return BlockContext.open(
        cluster.runner,
        cluster.service().datanodeProtocol().versionRequest().getBlockPoolID(),
        BlockSettings.read(cluster.conf),
        Clock.fixed(Instant.ofEpochMilli(cluster.millis() + 1), ZoneOffset.UTC));
  }

  /**
   * Returns the reported replicas, after checking that the digests and their lists agree with them.
   */
  static Map<Long, SimulatedReplica> checked(SimulatedBlockCluster cluster, long node, int storages)
      throws IOException {
    Map<Long, ReplicaEntry> entries = entriesOf(cluster, node);
    for (int i = 0; i < storages; i++) {
      int storage = i;
      check(
          summaryOf(cluster, node, storage),
          Maps.filterValues(entries, entry -> entry.getVolume() == storage));
    }
    return Maps.transformValues(
        Maps.filterValues(entries, entry -> entry.getStamp() != 0),
        entry -> new SimulatedReplica(entry.getStamp(), entry.getLength(), entry.getFinalized()));
  }

  static DigestTable.StorageSummary summaryOf(SimulatedBlockCluster cluster, long node, int storage)
      throws IOException {
    return cluster.runner.read(tx -> DigestTable.read(tx, node, List.of(storage))).get(0);
  }

  private static Map<Long, ReplicaEntry> entriesOf(SimulatedBlockCluster cluster, long node)
      throws IOException {
    InvalidateBlocks invalidations = contextOf(cluster).invalidateBlocks();
    Map<Long, ReplicaEntry> entries = new TreeMap<>();
    cluster
        .runner
        .read(tx -> invalidations.list(tx, node, Long.MIN_VALUE, StoreLimits.MAX_SCAN_ROWS))
        .forEach((id, row) -> entries.put(id, InvalidateBlocks.replicaOf(node, row)));
    BlockTable.forEachBlock(
        cluster.runner,
        (id, row) -> {
          row.getReplicasList().stream()
              .filter(entry -> entry.getNode() == node)
              .forEach(entry -> entries.put(id, entry));
          return true;
        });
    return entries;
  }

  private static void check(DigestTable.StorageSummary summary, Map<Long, ReplicaEntry> entries) {
    ReplicaDigest.Builder recomputed = summary.digest().builderWithSameRanges();
    Maps.filterValues(entries, ReplicaEntry::getFinalized)
        .forEach((id, entry) -> recomputed.add(id, entry.getStamp(), entry.getLength()));
    List<ReplicaDigest.Range> ranges = summary.digest().ranges();
    for (int i = 0; i < ranges.size(); i++) {
      if (ranges.get(i).isKnown()) {
        assertThat(ranges.get(i)).isEqualTo(recomputed.range(i));
      }
    }
    assertThat(summary.unconfirmed().asList())
        .as("the unconfirmed replicas")
        .containsExactlyElementsOf(Maps.filterValues(entries, DigestTable::isUnconfirmed).keySet());
  }
}
