package dev.varve.disk;

import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/**
 * How much of a segment is needed.
 *
 * @param liveBytes the data and index that the disk, a snapshot or a reader needs
 * @param keptBytes the part of that which snapshots and readers need
 * @param shared whether it lies outside the disk's directory, for the sake of clones
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public record SegmentUsage(
    int segment, long length, long liveBytes, long keptBytes, boolean shared) {}
