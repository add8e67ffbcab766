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
 * Overloaded and stale nodes are used only if there is no other.
 */
public final class TargetChooser {
  /**
   * A request for targets.
   *
   * @param more how many targets to choose
   * @param existing the replicas that stay, with the source of a reconstruction first
   * @param client the writer's machine; empty if there is no writer
   * @param favoured addresses as HOST:PORT
   */
  public record Request(
      int more,
      long bytes,
      int storagePolicy,
      List<Site> existing,
      Set<Long> excluded,
      String client,
      List<String> favoured,
      Set<AddBlockFlag> flags) {}

  private final NodeTable nodes;
  private final Racks racks;
  private final BlockSettings.Writes settings;

  public TargetChooser(NodeTable nodes, Racks racks, BlockSettings settings) {
    this.nodes = nodes;
    this.racks = racks;
    this.settings = settings.writes();
  }

  /** The storage policy with that id, or else the configured default. */
  public BlockStoragePolicy policy(int id) {
    BlockStoragePolicy policy = settings.policies().getPolicy((byte) id);
    return policy == null ? settings.policies().getDefaultPolicy() : policy;
  }

  /**
   * Returns the targets in pipeline order. There are fewer than requested if too few DataNodes
   * qualify.
   */
  public List<Site> choose(Request request) {
    List<KnownNode> serving = nodes.matching(KnownNode::isServing);
    Predicate<KnownNode> fit = fitness(serving);
    List<KnownNode> free = new ArrayList<>(serving);
    free.removeIf(node -> request.excluded().contains(node.id()));
    request.existing().forEach(site -> free.removeIf(node -> node.id() == site.node().id()));
    Collections.shuffle(free, ThreadLocalRandom.current());

    List<KnownNode> favoured =
        request.favoured().stream()
            .flatMap(entry -> named(entry, serving).stream())
            .distinct()
            .toList();
    long room = LongMath.saturatedMultiply(request.bytes(), settings.minFreeBlocks());
    List<Site> chosen = new ArrayList<>(request.existing());
    for (List<StorageType> types : typesOfEach(request)) {
      Site site = null;
      List<Predicate<KnownNode>> wishes = wishes(request, favoured, chosen, serving);
      for (int i = 0; site == null && i < types.size(); i++) {
        site = best(free, wishes, fit, types.get(i), room);
      }
      if (site != null) {
        chosen.add(site);
        free.remove(site.node());
      }
    }
    return List.copyOf(chosen.subList(request.existing().size(), chosen.size()));
  }

  /** For each new replica, the preferred storage type followed by the fallbacks. */
  private List<List<StorageType>> typesOfEach(Request request) {
    BlockStoragePolicy policy = policy(request.storagePolicy());
    List<StorageType> have = List.of(Site.types(request.existing()));
    short total = (short) (have.size() + request.more());
    List<StorageType> wanted = new ArrayList<>(policy.chooseStorageTypes(total, have));
    if (wanted.size() > request.more() && Set.copyOf(have).size() == 1) {
      // The mover has put all replicas on a type that the block's recorded policy does not ask for,
      // so the file's policy has changed. New replicas go on the same type.
      wanted.addAll(0, Collections.nCopies(request.more(), have.get(0)));
    }
    StorageType[] fallbacks =
        have.isEmpty() ? policy.getCreationFallbacks() : policy.getReplicationFallbacks();
    if (have.isEmpty() && policy.getStorageTypes()[0].isTransient()) {
      wanted.add(0, policy.getStorageTypes()[0]);
    }
    return wanted.stream()
        .limit(request.more())
        .map(type -> Lists.asList(type, fallbacks))
        .toList();
  }

  /** The conditions for the next target, most preferred first. Every node meets the last one. */
  private List<Predicate<KnownNode>> wishes(
      Request request, List<KnownNode> favoured, List<Site> chosen, List<KnownNode> serving) {
    List<Predicate<KnownNode>> wishes = new ArrayList<>();
    favoured.forEach(wanted -> wishes.add(node -> node.id() == wanted.id()));
    Predicate<KnownNode> allowed =
        request.flags().contains(AddBlockFlag.NO_LOCAL_WRITE)
            ? node -> !node.isOn(request.client())
            : node -> true;
    if (chosen.isEmpty()) {
      nearWriter(request).forEach(wish -> wishes.add(wish.and(allowed)));
    } else if (nodes.hasSeveralRacks()) {
      acrossRacks(request, chosen, serving).forEach(wish -> wishes.add(wish.and(allowed)));
    }
    wishes.add(allowed);
    wishes.add(node -> true);
    return wishes;
  }

  private List<Predicate<KnownNode>> nearWriter(Request request) {
    String client = request.client();
    if (client.isEmpty() || request.flags().contains(AddBlockFlag.IGNORE_CLIENT_LOCALITY)) {
      return List.of();
    }
    Predicate<KnownNode> local = node -> settings.preferLocalNode() && node.isOn(client);
    if (!nodes.hasSeveralRacks()) {
      return List.of(local);
    }
    String rack = racks.ofClient(client);
    return request.flags().contains(AddBlockFlag.NO_LOCAL_RACK)
        ? List.of(node -> !node.rack().equals(rack))
        : List.of(local, node -> node.rack().equals(rack));
  }

  private static List<Predicate<KnownNode>> acrossRacks(
      Request request, List<Site> chosen, List<KnownNode> serving) {
    Multiset<String> used = HashMultiset.create(Lists.transform(chosen, Site::rack));
    if (used.elementSet().size() == 1) {
      return List.of(node -> !used.contains(node.rack()));
    }
    if (chosen.size() == 2) {
      String rack = chosen.get(request.existing().isEmpty() ? 1 : 0).rack();
      return List.of(node -> node.rack().equals(rack));
    }
    long rackCount = Math.max(1, serving.stream().map(KnownNode::rack).distinct().count());
    long most = (request.existing().size() + request.more() - 1) / rackCount + 2;
    return List.of(node -> used.count(node.rack()) < most);
  }

  private Predicate<KnownNode> fitness(List<KnownNode> serving) {
    double load = serving.stream().mapToInt(node -> node.row().getTransfers()).average().orElse(0);
    double most = settings.loadFactor() * load;
    boolean avoidStale =
        settings.avoidStale()
            && serving.stream().filter(nodes::isStale).count()
                <= settings.staleRatio() * serving.size();
    return node ->
        (most == 0 || node.row().getTransfers() <= most) && !(avoidStale && nodes.isStale(node));
  }

  private static @Nullable Site best(
      List<KnownNode> free,
      List<Predicate<KnownNode>> wishes,
      Predicate<KnownNode> fit,
      StorageType type,
      long bytes) {
    for (Predicate<KnownNode> demand : List.<Predicate<KnownNode>>of(fit, node -> true)) {
      for (Predicate<KnownNode> wish : wishes) {
        for (KnownNode node : free) {
          Site site = wish.test(node) && demand.test(node) ? roomOn(node, type, bytes) : null;
          if (site != null) {
            return site;
          }
        }
      }
    }
    return null;
  }

  private static @Nullable Site roomOn(KnownNode node, StorageType type, long bytes) {
    List<Volume> volumes = node.row().getVolumesList();
    int start = ThreadLocalRandom.current().nextInt(Math.max(1, volumes.size()));
    for (int i = 0; i < volumes.size(); i++) {
      int index = (start + i) % volumes.size();
      Volume volume = volumes.get(index);
      if (!volume.getFailed()
          && !volume.getReadOnly()
          && volume.getType().equals(type.name())
          && volume.getRemaining() >= bytes) {
        return new Site(node, index);
      }
    }
    return null;
  }

  /** The DataNode at HOST:PORT, or else one on that host, as in Apache HDFS. */
  private static Optional<KnownNode> named(String entry, List<KnownNode> serving) {
    String host = FavouredNodes.hostOf(entry);
    return serving.stream()
        .filter(node -> node.isOn(host))
        .max(Comparator.comparing(node -> entry.endsWith(":" + node.row().getTransferPort())));
  }
}
