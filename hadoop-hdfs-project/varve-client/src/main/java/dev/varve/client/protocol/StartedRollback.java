package dev.varve.client.protocol;

import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;

/** The id of a rollback's job, and the name of its backup snapshot if one was taken. */
@InterfaceAudience.Private
public record StartedRollback(long jobId, Optional<String> backupName) {}
