package dev.varve.namenode.blocks.control;

import dev.varve.namenode.blocks.datanodes.HostLists;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.NodeRow;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.cluster.ClusterTime;
import java.io.IOException;
import java.time.Clock;
import org.apache.hadoop.conf.Configuration;

/** The hosts files in force. A refresh on one NameNode makes all of them read their files again. */
public final class Hosts {
  private final Configuration conf;
  private final Controls controls;
  private final NodeTable nodes;
  private final Clock calendar;
  private HostLists lists;
  private long generation;

  public Hosts(Configuration conf, Controls controls, NodeTable nodes, Clock clock)
      throws IOException {
    this.conf = conf;
    this.controls = controls;
    this.nodes = nodes;
    this.calendar = ClusterTime.of(clock).calendar();
    generation = controls.refresh().getHostsGeneration();
    lists = HostLists.read(conf);
  }

  public synchronized HostLists current() throws IOException {
    long latest = controls.refresh().getHostsGeneration();
    if (latest != generation) {
      lists = reread();
      generation = latest;
    }
    return lists;
  }

  /** Reads the files again and applies them. If one is at fault, nothing changes. */
  public synchronized void refresh() throws IOException {
    lists = reread();
    generation =
        controls
            .edit((tx, row) -> row.setHostsGeneration(row.getHostsGeneration() + 1))
            .getHostsGeneration();
    apply();
  }

  /** Brings the DataNodes in line with the files. */
  public synchronized void apply() throws IOException {
    HostLists applied = lists;
    for (KnownNode node : nodes.refresh()) {
      NodeRow.Builder tried = node.row().toBuilder();
      applied.applyTo(tried, calendar.millis());
      if (!tried.build().equals(node.row())) {
        nodes.edit(node.id(), row -> applied.applyTo(row, calendar.millis()));
      }
    }
  }

  /** The files' names may have changed too. */
  private HostLists reread() throws IOException {
    Configuration fresh = new Configuration(conf);
    fresh.reloadConfiguration();
    return HostLists.read(fresh);
  }
}
