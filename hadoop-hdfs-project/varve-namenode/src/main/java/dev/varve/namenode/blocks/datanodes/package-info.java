/**
 * The NameNodes' knowledge of DataNodes: registration, heartbeats and owners, racks, include and
 * exclude lists, and block placement. Start at {@link DatanodeManager}, or at {@link
 * BlockPlacementPolicy} for placement.
 *
 * <p>In a DataNode's row (see datanodes.proto), {@code duty} is the admin state, {@code volumes}
 * are the storages, {@code transfers} is the xceiver count and {@code heard_at} is the time of the
 * last heartbeat.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.datanodes;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
