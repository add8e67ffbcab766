package dev.varve.namenode.blocks.datanodes;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Lists;
import com.google.common.collect.Multiset;
import com.google.common.math.LongMath;
import dev.varve.namenode.blocks.settings.BlockSettings;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Predicate;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.AddBlockFlag;
import org.apache.hadoop.hdfs.protocol.BlockStoragePolicy;
import org.jspecify.annotations.Nullable;

/**
 * Chooses the targets for new replicas: the writer's node, then two nodes on one other rack, then
 * any node that keeps the racks even. A target must have room and a suitable storage type.
 * Overloaded nodes, and stale nodes if so configured, are used only if there is no other.
 */
public final class BlockPlacementPolicy {
  /**
   * A request for targets.
   *
   * @param numTargets how many targets to choose
   * @param existing the replicas that stay, with the source of a reconstruction first
   * @param client the writer's machine; empty if there is no writer
   * @param favoredNodes addresses as HOST:PORT
   */
  public record Request(
      int numTargets,
      long bytes,
      int storagePolicy,
      List<DatanodeStorageInfo> existing,
      Set<Long> excluded,
      String client,
      List<String> favoredNodes,
      Set<AddBlockFlag> flags) {}

  private final DatanodeTable nodes;
  private final RackResolver rackResolver;
  private final BlockSettings.Writes settings;

  public BlockPlacementPolicy(
      DatanodeTable nodes, RackResolver rackResolver, BlockSettings settings) {
    this.nodes = nodes;
    this.rackResolver = rackResolver;
    this.settings = settings.writes();
  }

  /** The storage policy with that id, or else the configured default. */
  public BlockStoragePolicy storagePolicy(int id) {
    BlockStoragePolicy policy = settings.policies().getPolicy((byte) id);
    return policy == null ? settings.policies().getDefaultPolicy() : policy;
  }

  /**
   * Returns the targets in pipeline order. There are fewer than requested if too few DataNodes
   * qualify.
   */
  public List<DatanodeStorageInfo> chooseTargets(Request request) {
    List<DatanodeDescriptor> inService = nodes.matching(DatanodeDescriptor::isLiveAndInService);
    Predicate<DatanodeDescriptor> isGood = goodDatanodeFilter(inService);
    List<DatanodeDescriptor> candidates = new ArrayList<>(inService);
    candidates.removeIf(node -> request.excluded().contains(node.id()));
    request
        .existing()
        .forEach(storage -> candidates.removeIf(node -> node.id() == storage.node().id()));
    Collections.shuffle(candidates, ThreadLocalRandom.current());

    List<DatanodeDescriptor> favoredNodes =
        request.favoredNodes().stream()
            .flatMap(entry -> findFavoredNode(entry, inService).stream())
            .distinct()
            .toList();
    long requiredBytes = LongMath.saturatedMultiply(request.bytes(), settings.minFreeBlocks());
    List<DatanodeStorageInfo> chosen = new ArrayList<>(request.existing());
    for (List<StorageType> types : chooseStorageTypes(request)) {
      DatanodeStorageInfo storage = null;
      List<Predicate<DatanodeDescriptor>> preferences =
          preferences(request, favoredNodes, chosen, inService);
      for (int i = 0; storage == null && i < types.size(); i++) {
        storage = chooseBest(candidates, preferences, isGood, types.get(i), requiredBytes);
      }
      if (storage != null) {
        chosen.add(storage);
        candidates.remove(storage.node());
      }
    }
    return List.copyOf(chosen.subList(request.existing().size(), chosen.size()));
  }

  /** For each new replica, the preferred storage type followed by the fallbacks. */
  private List<List<StorageType>> chooseStorageTypes(Request request) {
    BlockStoragePolicy policy = storagePolicy(request.storagePolicy());
    List<StorageType> existingTypes =
        List.of(DatanodeStorageInfo.toStorageTypes(request.existing()));
    short total = (short) (existingTypes.size() + request.numTargets());
    List<StorageType> wanted = new ArrayList<>(policy.chooseStorageTypes(total, existingTypes));
    if (wanted.size() > request.numTargets() && Set.copyOf(existingTypes).size() == 1) {
      // The mover has put all replicas on a type that the block's recorded policy does not ask for,
      // so the file's policy has changed. New replicas go on the same type.
      wanted.addAll(0, Collections.nCopies(request.numTargets(), existingTypes.get(0)));
    }
    StorageType[] fallbacks =
        existingTypes.isEmpty() ? policy.getCreationFallbacks() : policy.getReplicationFallbacks();
    if (existingTypes.isEmpty() && policy.getStorageTypes()[0].isTransient()) {
      wanted.add(0, policy.getStorageTypes()[0]);
    }
    return wanted.stream()
        .limit(request.numTargets())
        .map(type -> Lists.asList(type, fallbacks))
        .toList();
  }

  /** The conditions for the next target, most preferred first. Every node meets the last one. */
  private List<Predicate<DatanodeDescriptor>> preferences(
      Request request,
      List<DatanodeDescriptor> favoredNodes,
      List<DatanodeStorageInfo> chosen,
      List<DatanodeDescriptor> inService) {
    List<Predicate<DatanodeDescriptor>> preferences = new ArrayList<>();
    favoredNodes.forEach(wanted -> preferences.add(node -> node.id() == wanted.id()));
    Predicate<DatanodeDescriptor> allowed =
        request.flags().contains(AddBlockFlag.NO_LOCAL_WRITE)
            ? node -> !node.isOnHost(request.client())
            : node -> true;
    if (chosen.isEmpty()) {
      preferNearWriter(request).forEach(preference -> preferences.add(preference.and(allowed)));
    } else if (nodes.hasSeveralRacks()) {
      preferAcrossRacks(request, chosen, inService)
          .forEach(preference -> preferences.add(preference.and(allowed)));
    }
    preferences.add(allowed);
    preferences.add(node -> true);
    return preferences;
  }

  private List<Predicate<DatanodeDescriptor>> preferNearWriter(Request request) {
    String client = request.client();
    if (client.isEmpty() || request.flags().contains(AddBlockFlag.IGNORE_CLIENT_LOCALITY)) {
      return List.of();
    }
    Predicate<DatanodeDescriptor> local =
        node -> settings.preferLocalNode() && node.isOnHost(client);
    if (!nodes.hasSeveralRacks()) {
      return List.of(local);
    }
    String rack = rackResolver.rackOfClient(client);
    return request.flags().contains(AddBlockFlag.NO_LOCAL_RACK)
        ? List.of(node -> !node.rack().equals(rack))
        : List.of(local, node -> node.rack().equals(rack));
  }

  private static List<Predicate<DatanodeDescriptor>> preferAcrossRacks(
      Request request, List<DatanodeStorageInfo> chosen, List<DatanodeDescriptor> inService) {
    Multiset<String> used = HashMultiset.create(Lists.transform(chosen, DatanodeStorageInfo::rack));
    if (used.elementSet().size() == 1) {
      return List.of(node -> !used.contains(node.rack()));
    }
    if (chosen.size() == 2) {
      String rack = chosen.get(request.existing().isEmpty() ? 1 : 0).rack();
      return List.of(node -> node.rack().equals(rack));
    }
    long rackCount =
        Math.max(1, inService.stream().map(DatanodeDescriptor::rack).distinct().count());
    long limit = (request.existing().size() + request.numTargets() - 1) / rackCount + 2;
    return List.of(node -> used.count(node.rack()) < limit);
  }

  private Predicate<DatanodeDescriptor> goodDatanodeFilter(List<DatanodeDescriptor> inService) {
    double load =
        inService.stream().mapToInt(node -> node.row().getTransfers()).average().orElse(0);
    double limit = settings.loadFactor() * load;
    boolean avoidStale =
        settings.avoidStale()
            && inService.stream().filter(nodes::isStale).count()
                <= settings.staleRatio() * inService.size();
    return node ->
        (limit == 0 || node.row().getTransfers() <= limit) && !(avoidStale && nodes.isStale(node));
  }

  private static @Nullable DatanodeStorageInfo chooseBest(
      List<DatanodeDescriptor> candidates,
      List<Predicate<DatanodeDescriptor>> preferences,
      Predicate<DatanodeDescriptor> isGood,
      StorageType type,
      long bytes) {
    for (Predicate<DatanodeDescriptor> filter :
        List.<Predicate<DatanodeDescriptor>>of(isGood, node -> true)) {
      for (Predicate<DatanodeDescriptor> preference : preferences) {
        for (DatanodeDescriptor node : candidates) {
          DatanodeStorageInfo storage =
              preference.test(node) && filter.test(node) ? chooseStorage(node, type, bytes) : null;
          if (storage != null) {
            return storage;
          }
        }
      }
    }
    return null;
  }

  private static @Nullable DatanodeStorageInfo chooseStorage(
      DatanodeDescriptor node, StorageType type, long bytes) {
    List<StorageEntry> storageEntries = node.row().getVolumesList();
    int start = ThreadLocalRandom.current().nextInt(Math.max(1, storageEntries.size()));
    for (int i = 0; i < storageEntries.size(); i++) {
      int index = (start + i) % storageEntries.size();
      StorageEntry storageEntry = storageEntries.get(index);
      if (!storageEntry.getFailed()
          && !storageEntry.getReadOnly()
          && storageEntry.getType().equals(type.name())
          && storageEntry.getRemaining() >= bytes) {
        return new DatanodeStorageInfo(node, index);
      }
    }
    return null;
  }

  /** The DataNode at HOST:PORT, or else one on that host, as in Apache HDFS. */
  private static Optional<DatanodeDescriptor> findFavoredNode(
      String entry, List<DatanodeDescriptor> inService) {
    String host = FavoredNodeResolver.hostOf(entry);
    return inService.stream()
        .filter(node -> node.isOnHost(host))
        .max(Comparator.comparing(node -> entry.endsWith(":" + node.row().getTransferPort())));
  }
}
