package dev.varve.namenode.blocks.datanodes;

import com.google.common.base.Suppliers;
import com.google.common.collect.HashMultiset;
import com.google.common.collect.Lists;
import com.google.common.collect.Multiset;
import com.google.common.math.LongMath;
import dev.varve.namenode.blocks.datanodes.TargetSampler.Scope;
import dev.varve.namenode.blocks.settings.BlockSettings;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.AddBlockFlag;
import org.apache.hadoop.hdfs.protocol.BlockStoragePolicy;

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
    ClusterTopology topology = nodes.cache().topology();
    TargetSampler sampler =
        new TargetSampler(
            nodes,
            goodDatanodeFilter(topology),
            LongMath.saturatedMultiply(request.bytes(), settings.minFreeBlocks()),
            request.excluded());
    request.existing().forEach(storage -> sampler.exclude(storage.node()));
    List<Long> favoredNodes =
        request.favoredNodes().stream()
            .flatMap(entry -> findFavoredNode(entry).stream())
            .distinct()
            .toList();
    List<DatanodeStorageInfo> chosen = new ArrayList<>(request.existing());
    for (List<StorageType> types : chooseStorageTypes(request)) {
      DatanodeStorageInfo storage = null;
      List<Scope> preferences = preferences(request, favoredNodes, chosen, topology);
      for (int i = 0; storage == null && i < types.size(); i++) {
        storage = sampler.chooseBest(preferences, types.get(i));
      }
      if (storage != null) {
        chosen.add(storage);
        sampler.exclude(storage.node());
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

  /** Where to look for the next target, most preferred first. The last scope has every node. */
  private List<Scope> preferences(
      Request request,
      List<Long> favoredNodes,
      List<DatanodeStorageInfo> chosen,
      ClusterTopology topology) {
    List<Scope> preferences = new ArrayList<>();
    favoredNodes.forEach(wanted -> preferences.add(Scope.of(List.of(wanted))));
    Predicate<DatanodeDescriptor> allowed =
        request.flags().contains(AddBlockFlag.NO_LOCAL_WRITE)
            ? node -> !node.isOnHost(request.client())
            : node -> true;
    if (chosen.isEmpty()) {
      preferNearWriter(request, topology).forEach(scope -> preferences.add(scope.where(allowed)));
    } else if (topology.hasSeveralRacks()) {
      preferences.add(preferAcrossRacks(request, chosen, topology).where(allowed));
    }
    preferences.add(new Scope(topology.inService(), allowed));
    preferences.add(Scope.of(topology.inService()));
    return preferences;
  }

  private List<Scope> preferNearWriter(Request request, ClusterTopology topology) {
    String client = request.client();
    if (client.isEmpty() || request.flags().contains(AddBlockFlag.IGNORE_CLIENT_LOCALITY)) {
      return List.of();
    }
    Scope local = Scope.of(settings.preferLocalNode() ? topology.onHost(client) : List.of());
    if (!topology.hasSeveralRacks()) {
      return List.of(local);
    }
    String rack = rackResolver.rackOfClient(client);
    return request.flags().contains(AddBlockFlag.NO_LOCAL_RACK)
        ? List.of(new Scope(topology.inService(), node -> !node.rack().equals(rack)))
        : List.of(local, Scope.of(topology.inServiceOn(rack)));
  }

  private static Scope preferAcrossRacks(
      Request request, List<DatanodeStorageInfo> chosen, ClusterTopology topology) {
    Multiset<String> used = HashMultiset.create(Lists.transform(chosen, DatanodeStorageInfo::rack));
    if (used.elementSet().size() == 1) {
      return new Scope(topology.inService(), node -> !used.contains(node.rack()));
    }
    if (chosen.size() == 2) {
      return Scope.of(
          topology.inServiceOn(chosen.get(request.existing().isEmpty() ? 1 : 0).rack()));
    }
    int limit =
        (request.existing().size() + request.numTargets() - 1) / Math.max(1, topology.rackCount())
            + 2;
    return new Scope(topology.inService(), node -> used.count(node.rack()) < limit);
  }

  private Predicate<DatanodeDescriptor> goodDatanodeFilter(ClusterTopology topology) {
    double limit = settings.loadFactor() * nodes.cache().averageLoad();
    // The stale nodes are counted only if one of them turns up as a candidate.
    Supplier<Boolean> fewAreStale =
        Suppliers.memoize(
            () ->
                nodes.matching(node -> node.isLiveAndInService() && nodes.isStale(node)).size()
                    <= settings.staleRatio() * topology.inService().size());
    return node ->
        (limit == 0 || node.row().getTransfers() <= limit)
            && !(settings.avoidStale() && nodes.isStale(node) && fewAreStale.get());
  }

  /** The DataNode at HOST:PORT, or else one on that host, as in Apache HDFS. */
  private Optional<Long> findFavoredNode(String entry) {
    return nodes.onHost(FavoredNodeResolver.hostOf(entry)).stream()
        .filter(DatanodeDescriptor::isLiveAndInService)
        .max(Comparator.comparing(node -> entry.endsWith(":" + node.row().getTransferPort())))
        .map(DatanodeDescriptor::id);
  }
}
