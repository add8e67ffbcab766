package dev.varve.client.protocol;

import dev.varve.client.JobStatus;
import org.apache.hadoop.classification.InterfaceAudience;

/** The implementation of {@link JobStatus.Failure}. */
@InterfaceAudience.Private
public record FailureRecord(String className, String message) implements JobStatus.Failure {}
