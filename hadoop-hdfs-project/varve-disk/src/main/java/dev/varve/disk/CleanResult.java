package dev.varve.disk;

import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** What cleaning did: the segments that it deleted, their bytes, and the data it moved first. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public record CleanResult(long deletedSegments, long deletedBytes, long copiedBytes) {}
