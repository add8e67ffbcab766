/**
 * The NameNode's side of the DataNode protocol: what DataNodes report, and what they are told to
 * do.
 */
@NullMarked
package dev.varve.namenode.blocks.reports;

import org.jspecify.annotations.NullMarked;
