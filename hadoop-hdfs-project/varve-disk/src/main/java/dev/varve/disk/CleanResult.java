package dev.varve.disk;

import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/**
 * The result of cleaning: how many segments were deleted, their total length, and how many live
 * bytes were copied out of them first.
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public record CleanResult(long deletedSegments, long deletedBytes, long copiedBytes) {}
