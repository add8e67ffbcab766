package dev.varve.bench.cluster;

import com.google.common.base.Splitter;
import com.google.common.collect.Iterables;
import java.util.List;
import org.apache.hadoop.net.AbstractDNSToSwitchMapping;

/** Gives the NameNodes the rack of a simulated DataNode, whose host name is 127.RACK.x.y. */
public final class RackMapping extends AbstractDNSToSwitchMapping {
  static final int RACKS = 20;

  static int rackOf(int dataNode) {
    return dataNode % RACKS;
  }

  /** An address on loopback, so that nobody asks DNS about it. */
  static String hostName(int dataNode) {
    int inRack = dataNode / RACKS;
    return "127.%d.%d.%d".formatted(rackOf(dataNode), 1 + inRack / 250, 1 + inRack % 250);
  }

  @Override
  public List<String> resolve(List<String> names) {
    return names.stream()
        .map(name -> "/rack" + Iterables.get(Splitter.on('.').split(name), 1, "0"))
        .toList();
  }

  @Override
  public void reloadCachedMappings() {}

  @Override
  public void reloadCachedMappings(List<String> names) {}
}
