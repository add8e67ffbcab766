/**
 * The work that keeps blocks at their replication: reconstruction, invalidation, block recovery,
 * decommissioning and the detection of dead DataNodes. Start at {@link Mender}, the leader's loop,
 * and at {@link Repair}, which decides for each block.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.upkeep;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
