package dev.varve.namenode.blocks.datanodes;

import com.google.common.base.Strings;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.function.ToIntFunction;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.server.blockmanagement.UnresolvedTopologyException;
import org.apache.hadoop.net.CachedDNSToSwitchMapping;
import org.apache.hadoop.net.DNSToSwitchMapping;
import org.apache.hadoop.net.NetworkTopology;
import org.apache.hadoop.net.NodeBase;
import org.apache.hadoop.net.ScriptBasedMapping;
import org.apache.hadoop.util.ReflectionUtils;

/** Resolves DataNodes and clients to racks, with the configured topology script or class. */
public final class RackResolver {
  private final DNSToSwitchMapping mapping;
  private final DatanodeTable nodes;

  public RackResolver(Configuration conf, DatanodeTable nodes) {
    this.nodes = nodes;
    mapping =
        ReflectionUtils.newInstance(
            conf.getClass(
                DFSConfigKeys.NET_TOPOLOGY_NODE_SWITCH_MAPPING_IMPL_KEY,
                ScriptBasedMapping.class,
                DNSToSwitchMapping.class),
            conf);
  }

  /**
   * Resolves the rack of a registering DataNode. The mapping's cache is bypassed, since the machine
   * may have moved.
   *
   * @param required whether to fail, rather than use the default rack, if the mapping gives no rack
   */
  String rackOfDataNode(DatanodeID node, boolean required) throws UnresolvedTopologyException {
    String name =
        mapping instanceof CachedDNSToSwitchMapping ? node.getIpAddr() : node.getHostName();
    mapping.reloadCachedMappings(List.of(name));
    Optional<String> rack = resolve(name);
    if (rack.isEmpty() && required) {
      throw new UnresolvedTopologyException(
          "The topology mapping gives no rack for %s, which %s requires"
              .formatted(name, DFSConfigKeys.DFS_REJECT_UNRESOLVED_DN_TOPOLOGY_MAPPING_KEY));
    }
    return rack.orElse(NetworkTopology.DEFAULT_RACK);
  }

  /** The network distance from a client to each DataNode. */
  public ToIntFunction<DatanodeDescriptor> distanceFrom(String client) {
    if (!nodes.hasSeveralRacks() || client.isEmpty()) {
      return node -> node.isOnHost(client) ? 0 : 2;
    }
    String rack = rackOfClient(client);
    return node -> node.isOnHost(client) ? 0 : 2 + distance(rack, node.rack());
  }

  String rackOfClient(String client) {
    return nodes.onHost(client).stream()
        .findAny()
        .map(DatanodeDescriptor::rack)
        .or(() -> resolve(client))
        .orElse(NetworkTopology.DEFAULT_RACK);
  }

  private Optional<String> resolve(String name) {
    List<String> racks = mapping.resolve(List.of(name));
    boolean known = racks != null && !racks.isEmpty() && !Strings.isNullOrEmpty(racks.get(0));
    return known ? Optional.of(NodeBase.normalize(racks.get(0))) : Optional.empty();
  }

  private static int distance(String rack, String other) {
    if (rack.equals(other)) {
      return 0;
    }
    String[] from = rack.split("/", -1);
    String[] to = other.split("/", -1);
    return from.length + to.length - 2 * Arrays.mismatch(from, to);
  }
}
