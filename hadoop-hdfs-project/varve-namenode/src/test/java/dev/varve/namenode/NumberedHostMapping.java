package dev.varve.namenode;

import dev.varve.namenode.embedded.ClusterLayout;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.conf.Configured;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.net.DNSToSwitchMapping;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.net.NetworkTopology;

/** Gives DataNodes that share the loopback address a name and a rack each. */
public final class NumberedHostMapping extends Configured implements DNSToSwitchMapping {
  private static final String RACK_OF = "test.rack.of.";

  static String name(int dataNode) {
    return "host" + (dataNode + 1);
  }

  static void place(Configuration conf, List<String> racks) {
    conf.setClass(
        CommonConfigurationKeysPublic.NET_TOPOLOGY_NODE_SWITCH_MAPPING_IMPL_KEY,
        NumberedHostMapping.class,
        DNSToSwitchMapping.class);
    for (int i = 0; i < racks.size(); i++) {
      conf.set(RACK_OF + name(i), racks.get(i));
      NetUtils.addStaticResolution(name(i), ClusterLayout.HOST);
    }
  }

  @Override
  public List<String> resolve(List<String> names) {
    return names.stream()
        .map(name -> getConf().get(RACK_OF + name, NetworkTopology.DEFAULT_RACK))
        .toList();
  }

  @Override
  public void reloadCachedMappings() {}

  @Override
  public void reloadCachedMappings(List<String> names) {}
}
