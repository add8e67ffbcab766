package dev.varve.namenode.blocks.datanodes;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import com.google.common.collect.SetMultimap;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;

/**
 * The newest version of each DataNode's row that this NameNode has seen, and the sums and indexes
 * that spare callers a pass over all of them.
 */
final class DatanodeCache {
  private final Map<Long, DatanodeDescriptor> nodes = new ConcurrentHashMap<>();
  private final SetMultimap<String, Long> byAddress = HashMultimap.create();
  private final Multiset<Long> owners = HashMultiset.create();
  private final AtomicLong xceivers = new AtomicLong();
  private final List<LongConsumer> removalListeners = new CopyOnWriteArrayList<>();
  private volatile @Nullable ClusterTopology topology;

  Collection<DatanodeDescriptor> all() {
    return Collections.unmodifiableCollection(nodes.values());
  }

  @Nullable DatanodeDescriptor get(long id) {
    return nodes.get(id);
  }

  /** Does nothing if a newer version is cached. */
  synchronized void put(DatanodeDescriptor node) {
    DatanodeDescriptor old = nodes.get(node.id());
    if (old != null && old.row().getVersion() >= node.row().getVersion()) {
      return;
    }
    nodes.put(node.id(), node);
    if (old != null) {
      byAddress.remove(old.toString(), old.id());
    }
    byAddress.put(node.toString(), node.id());
    replaceInSums(old, node);
    if (old == null || ClusterTopology.isAffected(old.row(), node.row())) {
      topology = null;
    }
  }

  /** Does nothing if another version is cached. */
  synchronized void remove(DatanodeDescriptor node) {
    DatanodeDescriptor old = nodes.get(node.id());
    if (old != null && old.row().getVersion() == node.row().getVersion()) {
      nodes.remove(old.id());
      byAddress.remove(old.toString(), old.id());
      replaceInSums(old, null);
      topology = null;
      removalListeners.forEach(listener -> listener.accept(old.id()));
    }
  }

  void onRemoval(LongConsumer listener) {
    removalListeners.add(listener);
  }

  ClusterTopology topology() {
    ClusterTopology known = topology;
    return known == null ? buildTopology() : known;
  }

  /** The DataNodes with the same IP address and transfer port, the given one included. */
  synchronized List<Long> atAddressOf(DatanodeDescriptor node) {
    return List.copyOf(byAddress.get(node.toString()));
  }

  /** How many live DataNodes a NameNode owns. */
  synchronized int countOwnedBy(long member) {
    return owners.count(member);
  }

  synchronized int countLive() {
    return owners.size();
  }

  /** The average xceiver count of the DataNodes that are live and in service. */
  double averageLoad() {
    return xceivers.doubleValue() / Math.max(1, topology().inService().size());
  }

  private synchronized ClusterTopology buildTopology() {
    ClusterTopology built = topology;
    if (built == null) {
      built = new ClusterTopology(nodes.values());
      topology = built;
    }
    return built;
  }

  private void replaceInSums(@Nullable DatanodeDescriptor old, @Nullable DatanodeDescriptor node) {
    if (old != null && old.isLive()) {
      owners.remove(old.row().getOwner());
    }
    if (node != null && node.isLive()) {
      owners.add(node.row().getOwner());
    }
    xceivers.addAndGet(loadOf(node) - loadOf(old));
  }

  private static long loadOf(@Nullable DatanodeDescriptor node) {
    return node != null && node.isLiveAndInService() ? node.row().getTransfers() : 0;
  }
}
