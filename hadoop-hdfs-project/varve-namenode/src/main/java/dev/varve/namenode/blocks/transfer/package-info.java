/** The NameNode as a client of DataNodes, for what they cannot be told to do themselves. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.transfer;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
