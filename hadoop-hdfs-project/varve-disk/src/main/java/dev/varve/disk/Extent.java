package dev.varve.disk;

import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** A run of bytes that are all stored, or all in a hole and so zero. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public record Extent(long length, boolean hole) {}
