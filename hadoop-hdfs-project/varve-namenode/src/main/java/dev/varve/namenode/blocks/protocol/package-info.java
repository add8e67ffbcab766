/**
 * The NameNode's side of the DataNode protocol: block reports come in, and commands go out with
 * heartbeat responses. Start at {@link DatanodeProtocolHandler}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.protocol;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
