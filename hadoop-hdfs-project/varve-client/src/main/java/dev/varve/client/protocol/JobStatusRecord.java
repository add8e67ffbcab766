package dev.varve.client.protocol;

import dev.varve.client.JobStatus;
import dev.varve.client.Verification;
import java.time.Instant;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.classification.InterfaceAudience;

/** The implementation of {@link JobStatus}. */
@InterfaceAudience.Private
public record JobStatusRecord(
    long id,
    String kind,
    String path,
    String user,
    Instant startTime,
    State state,
    String phase,
    long done,
    OptionalLong total,
    Optional<Failure> failure,
    Optional<Verification> verification,
    Optional<Stall> stall,
    OptionalLong waitingFor,
    Optional<String> cancelledBy)
    implements JobStatus {
  public JobStatusRecord {
    if (failure.isPresent() != (state == State.FAILED)) {
      throw new IllegalArgumentException("A failed job, and only that, has a failure: job " + id);
    }
  }
}
