package dev.varve.client;

import dev.varve.client.protocol.StartedRollback;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** A rollback that has started. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public final class RollbackJob extends Job {
  private final Optional<String> backupName;

  RollbackJob(Connection connection, StartedRollback started) {
    super(connection, started.jobId());
    this.backupName = started.backupName();
  }

  /** The snapshot that undoes this rollback; empty after {@link RollbackOption#NO_BACKUP}. */
  public Optional<String> backupName() {
    return backupName;
  }
}
