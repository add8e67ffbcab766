/**
 * The NameNode as a client of DataNodes, for work that no DataNode command covers: verifying a
 * replica, copying part of a block, and asking for visible lengths. Start at {@link
 * ReplicaTransfers}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.transfer;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
