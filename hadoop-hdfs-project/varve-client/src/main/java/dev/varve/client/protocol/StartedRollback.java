package dev.varve.client.protocol;

import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;

/** A rollback's job, and the name of the snapshot that undoes it if one was asked for. */
@InterfaceAudience.Private
public record StartedRollback(long jobId, Optional<String> backupName) {}
