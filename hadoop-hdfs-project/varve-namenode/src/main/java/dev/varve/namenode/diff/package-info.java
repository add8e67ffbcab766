/**
 * Computes the differences between two snapshots of a snapshot root, or between a snapshot and the
 * current state. It reads the undo records between the two, and never walks the tree. Start with
 * {@link dev.varve.namenode.diff.SnapshotDiffer}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.diff;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
