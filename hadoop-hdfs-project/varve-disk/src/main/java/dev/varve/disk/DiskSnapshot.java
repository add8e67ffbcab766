package dev.varve.disk;

import java.time.Instant;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/**
 * A snapshot and its place in the tree.
 *
 * @param parent the snapshot that it descends from
 * @param allocatedBytes its size less its holes
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public record DiskSnapshot(
    String name, Optional<String> parent, Instant created, long allocatedBytes) {}
