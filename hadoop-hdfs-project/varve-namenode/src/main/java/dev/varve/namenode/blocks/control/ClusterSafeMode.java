package dev.varve.namenode.blocks.control;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import java.io.IOException;
import java.util.function.Supplier;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.apache.hadoop.ipc.RetriableException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Safe mode for all NameNodes together. It is on if an operator has entered it, during a cold
 * start, or after {@link History} has found future replicas.
 */
public final class ClusterSafeMode implements SafeMode {
  private static final Logger LOG = LoggerFactory.getLogger(ClusterSafeMode.class);

  private final Controls controls;
  private final History history;
  private final NodeTable nodes;
  private final Membership membership;

  public ClusterSafeMode(
      Controls controls, History history, NodeTable nodes, Membership membership) {
    this.controls = controls;
    this.history = history;
    this.nodes = nodes;
    this.membership = membership;
  }

  @Override
  public boolean isOn() throws IOException {
    return holds(current());
  }

  @Override
  public void check(Supplier<String> refusal) throws IOException {
    ControlRow row = current();
    if (holds(row)) {
      SafeModeException refused =
          new SafeModeException(refusal.get() + ". Name node is in safe mode.\n" + explain(row));
      if (!row.getManualSafeMode() && row.getForeignExample().isEmpty()) {
        throw new RetriableException(refused);
      }
      throw refused;
    }
  }

  /** Why safe mode is on; empty if it is off. */
  public String reason() throws IOException {
    return explain(controls.refresh());
  }

  /** The bytes in future replicas, whose generation stamps this store never issued. */
  public long foreignBytes() throws IOException {
    return controls.recent().getForeignBytes();
  }

  /** Returns whether safe mode is on afterwards. */
  public boolean set(SafeModeAction action) throws IOException {
    return holds(
        switch (action) {
          case SAFEMODE_GET -> controls.refresh();
          case SAFEMODE_ENTER -> enter();
          case SAFEMODE_LEAVE -> leave();
          case SAFEMODE_FORCE_EXIT -> forceExit();
        });
  }

  static String explain(ControlRow row) {
    if (!row.getForeignExample().isEmpty()) {
      return ("DataNodes hold blocks that were written after all that the store knows, such as %s. "
              + "The store is empty, has lost commits, or was restored from an older backup. "
              + "Nothing has been deleted. Start the NameNodes on the right store, or give those "
              + "blocks up for good with \"hdfs dfsadmin -safemode forceExit\".")
          .formatted(row.getForeignExample());
    }
    if (row.getManualSafeMode()) {
      return "It was turned on manually. Use \"hdfs dfsadmin -safemode leave\" to turn safe mode off.";
    }
    return row.getStartingSince() == 0
        ? ""
        : row.getStartingProgress() + " Safe mode will be turned off automatically.";
  }

  private ControlRow enter() throws IOException {
    boolean hasPeers = membership.live().size() > 1;
    if (hasPeers) {
      CallWaits.requireMayWait("Entering safe mode waits for the other NameNodes");
    }
    ControlRow row = controls.edit((tx, control) -> control.setManualSafeMode(true));
    if (hasPeers) {
      // Wait until every other NameNode's cached copy of the row has expired.
      Uninterruptibles.sleepUninterruptibly(Controls.MAX_AGE);
    }
    return row;
  }

  private ControlRow leave() throws IOException {
    ControlRow row = controls.edit((tx, control) -> release(control));
    if (holds(row)) {
      LOG.error("Safe mode stays on. {}", explain(row));
    }
    return row;
  }

  private ControlRow forceExit() throws IOException {
    boolean alarmed = !controls.refresh().getForeignExample().isEmpty();
    ControlRow row =
        controls.edit(
            (tx, control) -> {
              release(control);
              if (alarmed) {
                history.disown(tx, control);
              }
            });
    if (alarmed) {
      LOG.warn("Safe mode was forced off: the blocks that the store does not know will be deleted");
      nodes.requestReports();
    }
    return row;
  }

  private static void release(ControlRow.Builder control) {
    control.clearManualSafeMode().clearStartingSince().clearStartingProgress();
  }

  /**
   * Rereads the row if the cached copy says that safe mode is on, so that leaving safe mode takes
   * effect on all NameNodes at once.
   */
  private ControlRow current() throws IOException {
    ControlRow row = controls.recent();
    return holds(row) ? controls.refresh() : row;
  }

  private static boolean holds(ControlRow row) {
    return row.getManualSafeMode()
        || row.getStartingSince() != 0
        || !row.getForeignExample().isEmpty();
  }
}
