/**
 * Builds the paged reports that snapshot calls return: jobs, snapshots with their space, and diffs.
 * Each class stands alone.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.ops.reports;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
