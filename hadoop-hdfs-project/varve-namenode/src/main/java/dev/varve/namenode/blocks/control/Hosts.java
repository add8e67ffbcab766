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
  /** The files as they were read after that many refreshes. */
  private record Loaded(long generation, HostLists lists) {}

  private final Configuration conf;
  private final Controls controls;
  private final NodeTable nodes;
  private final Clock calendar;
  private volatile Loaded loaded;

  public Hosts(Configuration conf, Controls controls, NodeTable nodes, Clock clock)
      throws IOException {
    this.conf = conf;
    this.controls = controls;
    this.nodes = nodes;
    this.calendar = ClusterTime.of(clock).calendar();
    loaded = new Loaded(controls.refresh().getHostsGeneration(), HostLists.read(conf));
  }

  /** Waits for no refresh, as DataNodes that register call it on handlers. */
  public HostLists current() throws IOException {
    long latest = controls.refresh().getHostsGeneration();
    Loaded known = loaded;
    if (known.generation() != latest) {
      known = new Loaded(latest, reread());
      loaded = known;
    }
    return known.lists();
  }

  /** Reads the files again and applies them. If one is at fault, nothing changes. */
  public synchronized void refresh() throws IOException {
    HostLists lists = reread();
    ControlRow row =
        controls.edit(
            (tx, control) -> control.setHostsGeneration(control.getHostsGeneration() + 1));
    loaded = new Loaded(row.getHostsGeneration(), lists);
    apply();
  }

  /** Brings the DataNodes in line with the files. */
  public synchronized void apply() throws IOException {
    HostLists applied = current();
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
