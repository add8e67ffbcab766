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
  private record BlockAtIndex(int index, long blockId) {}

  private record Block(long length, long replication) {}

  /** An inode as a snapshot, or the present, has it. */
  private record Version(Set<Long> pathIds, Map<BlockAtIndex, Block> blocks) {}

  private record Charge(Set<Long> pathIds, long names, long space) {}

  private final ModelState state;
  private final List<Charge> snapshotCharges = new ArrayList<>();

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
          Set<Long> pathIds = new HashSet<>(idsOnPath(root));
          pathIds.addAll(idsOnPath(node));
          String path =
              root.childPath(".snapshot/" + name) + (node.parent == null ? "" : node.path());
          past.computeIfAbsent(node.id, first -> new TreeMap<>())
              .put(snapshot.getSnapshotID(), new Version(pathIds, blocksOf(node, path)));
        }
      }
    }
    for (Map.Entry<Long, NavigableMap<Integer, Version>> inode : past.entrySet()) {
      addSnapshotCharge(live.get(inode.getKey()), inode.getValue().values());
    }
  }

  long names(ModelInode top) {
    return top.subtree().count() + snapshotChargesWithin(top).mapToLong(Charge::names).sum();
  }

  /** Right only if no file beneath is being written. */
  long space(ModelInode top) {
    return snapshotChargesWithin(top).mapToLong(Charge::space).sum()
        + top.subtree().mapToLong(node -> node.content.length() * replication(node)).sum();
  }

  private Stream<Charge> snapshotChargesWithin(ModelInode top) {
    return snapshotCharges.stream().filter(charge -> charge.pathIds.contains(top.id));
  }

  private void addSnapshotCharge(ModelInode now, Collection<Version> oldestFirst)
      throws IOException {
    Map<BlockAtIndex, Block> live = now == null ? Map.of() : blocksOf(now, now.path());
    Map<BlockAtIndex, Long> snapshotOnly = new HashMap<>();
    Set<Long> pathIds = Set.of();
    for (Version version : oldestFirst) {
      boolean holdsAny = now == null;
      for (Map.Entry<BlockAtIndex, Block> block : version.blocks.entrySet()) {
        Block then = block.getValue();
        Block still = live.getOrDefault(block.getKey(), new Block(0, 0));
        long shared =
            Math.min(then.length, still.length) * Math.min(then.replication, still.replication);
        long extra = then.length * then.replication - shared;
        snapshotOnly.merge(block.getKey(), extra, Math::max);
        holdsAny |= extra > 0;
      }
      pathIds = holdsAny ? version.pathIds : pathIds;
    }
    snapshotCharges.add(
        new Charge(
            pathIds,
            now == null ? 1 : 0,
            snapshotOnly.values().stream().mapToLong(bytes -> bytes).sum()));
  }

  private Map<BlockAtIndex, Block> blocksOf(ModelInode node, String path) throws IOException {
    Map<BlockAtIndex, Block> blocks = new HashMap<>();
    if (!node.content.isEmpty()) {
      for (LocatedBlock block :
          state.cluster.files().getBlockLocations(path, 0, Long.MAX_VALUE).getLocatedBlocks()) {
        blocks.put(
            new BlockAtIndex(blocks.size(), block.getBlock().getBlockId()),
            new Block(block.getBlockSize(), replication(node)));
      }
    }
    return blocks;
  }

  private static long replication(ModelInode node) {
    return (Short) node.attributes.getOrDefault(ModelComparator.REPLICATION, (short) 0);
  }

  private static List<Long> idsOnPath(ModelInode node) {
    return Stream.iterate(node, Objects::nonNull, below -> below.parent)
        .map(each -> each.id)
        .toList();
  }
}
