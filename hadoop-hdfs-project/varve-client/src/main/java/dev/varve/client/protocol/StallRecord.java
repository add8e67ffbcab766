package dev.varve.client.protocol;

import dev.varve.client.JobStatus;
import java.time.Instant;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;

/** The implementation of {@link JobStatus.Stall}. */
@InterfaceAudience.Private
public record StallRecord(long job, Optional<JobStatus.Failure> error, Instant since, int attempts)
    implements JobStatus.Stall {}
