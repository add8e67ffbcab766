package dev.varve.namenode.blocks.admin;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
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
 * start, or after {@link FutureBlockGuard} has found future replicas.
 */
public final class ClusterSafeMode implements SafeMode {
  private static final Logger LOG = LoggerFactory.getLogger(ClusterSafeMode.class);

  private final BlockControlTable controlTable;
  private final FutureBlockGuard futureBlockGuard;
  private final DatanodeTable nodes;
  private final Membership membership;

  public ClusterSafeMode(
      BlockControlTable controlTable,
      FutureBlockGuard futureBlockGuard,
      DatanodeTable nodes,
      Membership membership) {
    this.controlTable = controlTable;
    this.futureBlockGuard = futureBlockGuard;
    this.nodes = nodes;
    this.membership = membership;
  }

  @Override
  public boolean isOn() throws IOException {
    return isSafeModeOn(currentRow());
  }

  @Override
  public void checkNotInSafeMode(Supplier<String> refusal) throws IOException {
    BlockControlRow row = currentRow();
    if (isSafeModeOn(row)) {
      SafeModeException refused =
          new SafeModeException(refusal.get() + ". Name node is in safe mode.\n" + explain(row));
      if (!row.getManualSafeMode() && row.getForeignExample().isEmpty()) {
        throw new RetriableException(refused);
      }
      throw refused;
    }
  }

  /**
   * A view for frequent callers such as heartbeats. Its {@code isOn} answers from the cached row,
   * so it may see the end of safe mode a moment late.
   */
  public SafeMode cached() {
    return new SafeMode() {
      @Override
      public boolean isOn() throws IOException {
        return isSafeModeOn(controlTable.cachedRow());
      }

      @Override
      public void checkNotInSafeMode(Supplier<String> refusal) throws IOException {
        ClusterSafeMode.this.checkNotInSafeMode(refusal);
      }
    };
  }

  /** Whether safe mode was on at the last look. It reads nothing, so a transaction may ask. */
  public boolean wasOn() {
    return isSafeModeOn(controlTable.lastRow());
  }

  /** Why safe mode is on; empty if it is off. */
  public String reason() throws IOException {
    return explain(controlTable.refresh());
  }

  /** The bytes in future replicas, whose generation stamps this store never issued. */
  public long bytesInFuture() throws IOException {
    return controlTable.cachedRow().getForeignBytes();
  }

  /** Returns whether safe mode is on afterwards. */
  public boolean set(SafeModeAction action) throws IOException {
    return isSafeModeOn(
        switch (action) {
          case SAFEMODE_GET -> controlTable.refresh();
          case SAFEMODE_ENTER -> enter();
          case SAFEMODE_LEAVE -> leave();
          case SAFEMODE_FORCE_EXIT -> forceExit();
        });
  }

  static String explain(BlockControlRow row) {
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

  private BlockControlRow enter() throws IOException {
    boolean hasPeers = membership.liveIds().size() > 1;
    if (hasPeers) {
      CallWaits.requireMayWait("Entering safe mode waits for the other NameNodes");
    }
    BlockControlRow row = controlTable.edit((tx, control) -> control.setManualSafeMode(true));
    if (hasPeers) {
      // Wait until every other NameNode's cached copy of the row has expired.
      Uninterruptibles.sleepUninterruptibly(BlockControlTable.MAX_AGE);
    }
    return row;
  }

  private BlockControlRow leave() throws IOException {
    BlockControlRow row = controlTable.edit((tx, control) -> clearManualAndStartup(control));
    if (isSafeModeOn(row)) {
      LOG.error("Safe mode stays on. {}", explain(row));
    }
    return row;
  }

  private BlockControlRow forceExit() throws IOException {
    boolean hasFutureReplicas = !controlTable.refresh().getForeignExample().isEmpty();
    BlockControlRow row =
        controlTable.edit(
            (tx, control) -> {
              clearManualAndStartup(control);
              if (hasFutureReplicas) {
                futureBlockGuard.giveUpFutureReplicas(tx, control);
              }
            });
    if (hasFutureReplicas) {
      LOG.warn("Safe mode was forced off: the blocks that the store does not know will be deleted");
      nodes.requestFullBlockReports();
    }
    return row;
  }

  private static void clearManualAndStartup(BlockControlRow.Builder control) {
    control.clearManualSafeMode().clearStartingSince().clearStartingProgress();
  }

  /**
   * Rereads the row if the cached copy says that safe mode is on, so that leaving safe mode takes
   * effect on all NameNodes at once.
   */
  private BlockControlRow currentRow() throws IOException {
    BlockControlRow row = controlTable.cachedRow();
    return isSafeModeOn(row) ? controlTable.refresh() : row;
  }

  private static boolean isSafeModeOn(BlockControlRow row) {
    return row.getManualSafeMode()
        || row.getStartingSince() != 0
        || !row.getForeignExample().isEmpty();
  }
}
