/**
 * The tables that hold blocks and replicas, with their indexes, invalidations and counters. Start
 * at {@link BlockTable}, through which every change goes. {@link BlockReplicas} classifies a
 * block's replicas.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.tables;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
