package dev.varve.namenode.metrics;

import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Instant;
import java.util.OptionalLong;
import org.jspecify.annotations.Nullable;

/** Takes the {@link Inventory}, but scans the store only if the namespace has changed since. */
final class InventoryTaker {
  private final TransactionRunner runner;
  private final SnapshotProtocol snapshots;
  private final Membership membership;
  private OptionalLong lastActivity = OptionalLong.empty();
  private @Nullable Inventory last;

  InventoryTaker(TransactionRunner runner, SnapshotProtocol snapshots, Membership membership) {
    this.runner = runner;
    this.snapshots = snapshots;
    this.membership = membership;
  }

  /** Must run as a superuser, to see every snapshot. */
  synchronized Inventory take(Instant now) throws IOException {
    OptionalLong activity = membership.namespaceActivity();
    if (last == null || activity.isEmpty() || !activity.equals(lastActivity)) {
      last = Inventory.take(runner, snapshots, now);
      lastActivity = activity;
    }
    return last.confirmedAt(now);
  }
}
