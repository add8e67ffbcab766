/**
 * The rows of blocks, the indexes and counts that follow from them, and what a replica is worth.
 */
@NullMarked
package dev.varve.namenode.blocks.records;

import org.jspecify.annotations.NullMarked;
