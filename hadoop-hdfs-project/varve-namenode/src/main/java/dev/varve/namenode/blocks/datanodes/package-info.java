/**
 * The NameNodes' knowledge of DataNodes: registration, heartbeats and owners, racks, include and
 * exclude lists, and block placement. Start at {@link DatanodeManager}, or at {@link
 * BlockPlacementPolicy} for placement.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.datanodes;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
