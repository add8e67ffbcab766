package dev.varve.namenode.ops;

import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import java.io.IOException;
import java.util.List;

/**
 * The calls that finalize an upgrade, which raises the store to the newest {@link FormatVersion}.
 */
public final class UpgradeCalls {
  /** Turns on a feature that needs the newest format, or starts the job that builds its index. */
  public interface Step {
    /** Runs in the transaction that raises the format, with {@code /} locked exclusively. */
    void run(Namespace namespace, Node root) throws IOException;
  }

  private final Operations operations;
  private final List<Step> steps;

  public UpgradeCalls(Operations operations, List<Step> steps) {
    this.operations = operations;
    this.steps = steps;
  }

  /** Whether no upgrade awaits its finalization. */
  public boolean upgradeStatus() throws IOException {
    return operations.read(
        Call.of("upgradeStatus", ""),
        tree -> {
          tree.permissions().checkSuperuser("upgradeStatus");
          return FormatVersion.isFinalized(tree.tx());
        });
  }

  /** As in Apache HDFS, it succeeds in safe mode, and when no upgrade is pending. */
  public void finalizeUpgrade() throws IOException {
    operations.write(
        Call.of("finalizeUpgrade", "finalize the upgrade", "").allowedInSafeMode(),
        namespace -> {
          namespace.permissions().checkSuperuser("finalizeUpgrade");
          if (FormatVersion.raise(namespace.tx())) {
            Node root = namespace.lock().path("/", Intent.TARGET).existing();
            for (Step step : steps) {
              step.run(namespace, root);
            }
          }
          return true;
        });
  }
}
