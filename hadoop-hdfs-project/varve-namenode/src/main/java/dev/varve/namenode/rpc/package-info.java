/** Hadoop RPC: the servers, and the calls that concern neither files nor blocks. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.rpc;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
