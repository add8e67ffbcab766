/**
 * The rows of blocks, the indexes and counts that follow from them, and what a replica is worth.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.records;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
