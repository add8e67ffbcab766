package dev.varve.namenode.blocks.datanodes;

import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Predicate;
import org.apache.hadoop.fs.StorageType;
import org.jspecify.annotations.Nullable;

/**
 * Draws the targets of one block at random. It probes a few DataNodes, and looks at all of a scope
 * only if none of those qualifies. Either way each qualifying DataNode is equally likely.
 */
final class TargetSampler {
  private static final int PROBES = 8;

  /** Those of the DataNodes with these ids that meet the condition. */
  record Scope(List<Long> ids, Predicate<DatanodeDescriptor> condition) {
    static Scope of(List<Long> ids) {
      return new Scope(ids, node -> true);
    }

    Scope where(Predicate<DatanodeDescriptor> further) {
      return new Scope(ids, condition.and(further));
    }
  }

  private final DatanodeTable nodes;
  private final Predicate<DatanodeDescriptor> isGood;
  private final long requiredBytes;
  private final Set<Long> excluded;

  TargetSampler(
      DatanodeTable nodes,
      Predicate<DatanodeDescriptor> isGood,
      long requiredBytes,
      Set<Long> excluded) {
    this.nodes = nodes;
    this.isGood = isGood;
    this.requiredBytes = requiredBytes;
    this.excluded = new HashSet<>(excluded);
  }

  void exclude(DatanodeDescriptor node) {
    excluded.add(node.id());
  }

  /** A storage from the first scope that has one on a good DataNode, or else on any DataNode. */
  @Nullable DatanodeStorageInfo chooseBest(List<Scope> preferences, StorageType type) {
    for (boolean goodOnly : new boolean[] {true, false}) {
      for (Scope scope : preferences) {
        DatanodeStorageInfo storage = choose(goodOnly ? scope.where(isGood) : scope, type);
        if (storage != null) {
          return storage;
        }
      }
    }
    return null;
  }

  private @Nullable DatanodeStorageInfo choose(Scope scope, StorageType type) {
    List<Long> ids = scope.ids();
    for (int i = 0; i < PROBES && ids.size() > PROBES; i++) {
      DatanodeStorageInfo storage = probe(ids.get(randomBelow(ids.size())), scope, type);
      if (storage != null) {
        return storage;
      }
    }
    List<DatanodeStorageInfo> found = new ArrayList<>();
    for (long id : ids) {
      DatanodeStorageInfo storage = probe(id, scope, type);
      if (storage != null) {
        found.add(storage);
      }
    }
    return found.isEmpty() ? null : found.get(randomBelow(found.size()));
  }

  private @Nullable DatanodeStorageInfo probe(long id, Scope scope, StorageType type) {
    DatanodeDescriptor node = nodes.cached(id);
    return node != null
            && node.isLiveAndInService()
            && !excluded.contains(id)
            && scope.condition().test(node)
        ? chooseStorage(node, type)
        : null;
  }

  private @Nullable DatanodeStorageInfo chooseStorage(DatanodeDescriptor node, StorageType type) {
    List<StorageEntry> storageEntries = node.row().getVolumesList();
    int start = randomBelow(Math.max(1, storageEntries.size()));
    for (int i = 0; i < storageEntries.size(); i++) {
      int index = (start + i) % storageEntries.size();
      StorageEntry storageEntry = storageEntries.get(index);
      if (!storageEntry.getFailed()
          && !storageEntry.getReadOnly()
          && storageEntry.getType().equals(type.name())
          && storageEntry.getRemaining() >= requiredBytes) {
        return new DatanodeStorageInfo(node, index);
      }
    }
    return null;
  }

  private static int randomBelow(int bound) {
    return ThreadLocalRandom.current().nextInt(bound);
  }
}
