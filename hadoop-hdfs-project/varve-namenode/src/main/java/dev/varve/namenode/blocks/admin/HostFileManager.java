package dev.varve.namenode.blocks.admin;

import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.datanodes.HostLists;
import dev.varve.namenode.cluster.ClusterTime;
import java.io.IOException;
import java.time.Clock;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.conf.Configuration;

/**
 * Holds the current include and exclude lists. A refresh on one NameNode makes all NameNodes reread
 * their files.
 */
public final class HostFileManager {
  /** The lists, and the cluster-wide count of refreshes at which they were read. */
  private record Loaded(long generation, HostLists lists) {}

  private final Configuration conf;
  private final BlockControlTable controlTable;
  private final DatanodeTable nodes;
  private final Clock calendar;
  private volatile Loaded loaded;

  public HostFileManager(
      Configuration conf, BlockControlTable controlTable, DatanodeTable nodes, Clock clock)
      throws IOException {
    this.conf = conf;
    this.controlTable = controlTable;
    this.nodes = nodes;
    this.calendar = ClusterTime.of(clock).calendar();
    loaded = new Loaded(controlTable.refresh().getHostsGeneration(), HostLists.read(conf));
  }

  /**
   * Returns the lists, after rereading the files if any NameNode has refreshed them. It is not
   * synchronized, because registering DataNodes call it on RPC handlers, which must not wait for a
   * refresh.
   */
  public HostLists current() throws IOException {
    long latest = controlTable.refresh().getHostsGeneration();
    Loaded known = loaded;
    if (known.generation() != latest) {
      known = new Loaded(latest, reread());
      loaded = known;
    }
    return known.lists();
  }

  /** Rereads the files and applies them. If either file is invalid, nothing changes. */
  public synchronized void refresh() throws IOException {
    HostLists lists = reread();
    BlockControlRow row =
        controlTable.edit(
            (tx, control) -> control.setHostsGeneration(control.getHostsGeneration() + 1));
    loaded = new Loaded(row.getHostsGeneration(), lists);
    apply();
  }

  /**
   * Updates each DataNode's admin state to match the files, and shuts out those that are not
   * included.
   */
  public synchronized void apply() throws IOException {
    HostLists applied = current();
    List<DatanodeDescriptor> changed = new ArrayList<>();
    for (DatanodeDescriptor node : nodes.refresh()) {
      DatanodeRow.Builder tried = node.row().toBuilder();
      applied.applyTo(tried, calendar.millis());
      if (!tried.build().equals(node.row())) {
        changed.add(node);
      }
    }
    nodes.editAll(changed, (node, row) -> applied.applyTo(row, calendar.millis()));
  }

  /** Reloads the configuration first, since the names of the files may have changed too. */
  private HostLists reread() throws IOException {
    Configuration fresh = new Configuration(conf);
    fresh.reloadConfiguration();
    return HostLists.read(fresh);
  }
}
