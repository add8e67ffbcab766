package dev.varve.disk;

import java.time.Instant;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/**
 * A snapshot of a disk. A disk's snapshots form a tree.
 *
 * @param parent the snapshot that this one descends from
 * @param allocatedBytes the size of the snapshot's contents, without holes
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public record DiskSnapshot(
    String name, Optional<String> parent, Instant created, long allocatedBytes) {}
