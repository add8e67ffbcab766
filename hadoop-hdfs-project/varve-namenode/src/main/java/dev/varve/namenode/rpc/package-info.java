/** Hadoop RPC: the servers, and the calls that concern neither files nor blocks. */
@NullMarked
package dev.varve.namenode.rpc;

import org.jspecify.annotations.NullMarked;
