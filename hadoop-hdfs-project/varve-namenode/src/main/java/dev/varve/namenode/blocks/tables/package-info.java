/**
 * The tables that hold blocks and replicas, with their indexes, invalidations and counters. Start
 * at {@link BlockTable}, through which every change goes. {@link BlockReplicas} classifies a
 * block's replicas.
 *
 * <p>In the rows (see blocks.proto), a {@code vouched} replica is an expected location, a {@code
 * doomed} replica is invalidated, and its {@code volume} is a storage index. A block that is {@code
 * AT_REST} is complete, its {@code lane} is its queue, and its {@code ailments} are the counters
 * that include it.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.tables;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
