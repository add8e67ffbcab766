package dev.varve.client.protocol;

import dev.varve.client.Schedule;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.UnconfirmedFiles;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.fs.Path;

/** The implementation of {@link SnapshotInfo}. */
@InterfaceAudience.Private
public record SnapshotInfoRecord(
    Path root,
    String name,
    long id,
    Instant creationTime,
    List<String> holds,
    long exclusiveBytes,
    boolean scheduled,
    Optional<Schedule> rootSchedule,
    Optional<UnconfirmedFiles> unconfirmedFiles)
    implements SnapshotInfo {
  public SnapshotInfoRecord {
    holds = List.copyOf(holds);
  }
}
