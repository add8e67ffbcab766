/**
 * The NameNode's side of the DataNode protocol: what DataNodes report, and what they are told to
 * do.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.reports;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
