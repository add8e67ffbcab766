/** DataNodes: who they are, who owns them, where they stand, and which should get a replica. */
@NullMarked
package dev.varve.namenode.blocks.datanodes;

import org.jspecify.annotations.NullMarked;
