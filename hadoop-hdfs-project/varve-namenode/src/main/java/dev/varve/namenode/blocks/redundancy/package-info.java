/**
 * The work that keeps blocks at their replication: reconstruction, invalidation, block recovery,
 * decommissioning and the detection of dead DataNodes. Start at {@link RedundancyMonitor}, which *
 * works through the queues, and at {@link RedundancyPlanner}, which decides for each block.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.redundancy;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
