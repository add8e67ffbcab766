/** DataNodes: who they are, who owns them, where they stand, and which should get a replica. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.datanodes;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
