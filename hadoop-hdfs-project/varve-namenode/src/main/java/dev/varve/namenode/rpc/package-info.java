/**
 * The NameNode's Hadoop RPC servers, and the calls that concern neither files nor blocks. Start
 * with {@link dev.varve.namenode.rpc.NameNodeRpcServer}, which assembles the protocols and the
 * proxies that each call passes through.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.rpc;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
