package dev.varve.disk;

import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/**
 * How much of a segment is live.
 *
 * @param liveBytes the data and index blocks that the disk, a snapshot or a reader needs
 * @param keptBytes the part of {@code liveBytes} that snapshots and readers need
 * @param shared whether the segment has moved out of the disk's directory, to be shared with clones
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public record SegmentUsage(
    int segment, long length, long liveBytes, long keptBytes, boolean shared) {}
