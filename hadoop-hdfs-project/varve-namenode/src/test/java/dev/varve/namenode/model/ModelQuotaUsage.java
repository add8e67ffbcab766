package dev.varve.namenode.model;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.SnapshotStatus;

/**
 * Works out what directories are charged from the model's deep copies, as the manual defines it.
 */
final class ModelQuotaUsage {
  /** A file that was concatenated with its own clone has a block twice, and is charged for both. */
  private record Slot(int index, long blockId) {}

  private record Block(long length, long replication) {}

  /** An inode as a snapshot, or the present, has it. */
  private record Version(Set<Long> within, Map<Slot, Block> blocks) {}

  private record Charge(Set<Long> within, long names, long space) {}

  private final ModelState state;
  private final List<Charge> kept = new ArrayList<>();

  ModelQuotaUsage(ModelState state) throws IOException {
    this.state = state;
    Map<Long, NavigableMap<Integer, Version>> past = new HashMap<>();
    Map<Long, ModelInode> live = new HashMap<>();
    for (ModelInode root : state.root.subtree().toList()) {
      live.put(root.id, root);
      if (root.snapshots.isEmpty()) {
        continue;
      }
      for (SnapshotStatus snapshot : state.cluster.files().getSnapshotListing(root.path())) {
        String name = snapshot.getDirStatus().getLocalName();
        for (ModelInode node : root.snapshots.get(name).subtree().toList()) {
          Set<Long> within = new HashSet<>(lineage(root));
          within.addAll(lineage(node));
          String path =
              root.childPath(".snapshot/" + name) + (node.parent == null ? "" : node.path());
          past.computeIfAbsent(node.id, first -> new TreeMap<>())
              .put(snapshot.getSnapshotID(), new Version(within, blocksOf(node, path)));
        }
      }
    }
    for (Map.Entry<Long, NavigableMap<Integer, Version>> inode : past.entrySet()) {
      keep(live.get(inode.getKey()), inode.getValue().values());
    }
  }

  long names(ModelInode top) {
    return top.subtree().count() + keptWithin(top).mapToLong(Charge::names).sum();
  }

  /** Right only if no file beneath is being written. */
  long space(ModelInode top) {
    return keptWithin(top).mapToLong(Charge::space).sum()
        + top.subtree().mapToLong(node -> node.content.length() * replication(node)).sum();
  }

  private Stream<Charge> keptWithin(ModelInode top) {
    return kept.stream().filter(charge -> charge.within.contains(top.id));
  }

  private void keep(ModelInode now, Collection<Version> oldestFirst) throws IOException {
    Map<Slot, Block> live = now == null ? Map.of() : blocksOf(now, now.path());
    Map<Slot, Long> beyond = new HashMap<>();
    Set<Long> within = Set.of();
    for (Version version : oldestFirst) {
      boolean keeps = now == null;
      for (Map.Entry<Slot, Block> block : version.blocks.entrySet()) {
        Block then = block.getValue();
        Block still = live.getOrDefault(block.getKey(), new Block(0, 0));
        long shared =
            Math.min(then.length, still.length) * Math.min(then.replication, still.replication);
        long excess = then.length * then.replication - shared;
        beyond.merge(block.getKey(), excess, Math::max);
        keeps |= excess > 0;
      }
      within = keeps ? version.within : within;
    }
    kept.add(
        new Charge(
            within, now == null ? 1 : 0, beyond.values().stream().mapToLong(bytes -> bytes).sum()));
  }

  private Map<Slot, Block> blocksOf(ModelInode node, String path) throws IOException {
    Map<Slot, Block> blocks = new HashMap<>();
    if (!node.content.isEmpty()) {
      for (LocatedBlock block :
          state.cluster.files().getBlockLocations(path, 0, Long.MAX_VALUE).getLocatedBlocks()) {
        blocks.put(
            new Slot(blocks.size(), block.getBlock().getBlockId()),
            new Block(block.getBlockSize(), replication(node)));
      }
    }
    return blocks;
  }

  private static long replication(ModelInode node) {
    return (Short) node.attributes.getOrDefault(ModelComparator.REPLICATION, (short) 0);
  }

  private static List<Long> lineage(ModelInode node) {
    return Stream.iterate(node, Objects::nonNull, below -> below.parent)
        .map(each -> each.id)
        .toList();
  }
}
