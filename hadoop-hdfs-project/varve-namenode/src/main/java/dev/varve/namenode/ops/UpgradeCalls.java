package dev.varve.namenode.ops;

import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import java.io.IOException;
import java.util.List;

/**
 * The calls that finalize an upgrade, which raises the store to the newest {@link FormatVersion}.
 */
public final class UpgradeCalls {
  /** Turns on a feature that needs the newest format, or starts the job that builds its index. */
  public interface FinalizeAction {
    /** Runs in the transaction that raises the format, with {@code /} locked exclusively. */
    void run(NamespaceWriter namespace, ResolvedInode root) throws IOException;
  }

  private final CallRunner callRunner;
  private final List<FinalizeAction> finalizeActions;

  public UpgradeCalls(CallRunner callRunner, List<FinalizeAction> finalizeActions) {
    this.callRunner = callRunner;
    this.finalizeActions = finalizeActions;
  }

  /** Whether no upgrade awaits its finalization. */
  public boolean upgradeStatus() throws IOException {
    return callRunner.read(
        Call.of("upgradeStatus", ""),
        reader -> {
          reader.permissions().checkSuperuser("upgradeStatus");
          return FormatVersion.isFinalized(reader.tx());
        });
  }

  /** As in Apache HDFS, it succeeds in safe mode, and when no upgrade is pending. */
  public void finalizeUpgrade() throws IOException {
    callRunner.writeIdempotent(
        Call.of("finalizeUpgrade", "finalize the upgrade", "").allowedInSafeMode(),
        namespace -> {
          namespace.permissions().checkSuperuser("finalizeUpgrade");
          if (FormatVersion.finalizeUpgrade(namespace.tx())) {
            ResolvedInode root =
                namespace.lock().path("/", ResolveMode.FOLLOW_LINK).existingInode();
            for (FinalizeAction action : finalizeActions) {
              action.run(namespace, root);
            }
          }
          return true;
        });
  }
}
