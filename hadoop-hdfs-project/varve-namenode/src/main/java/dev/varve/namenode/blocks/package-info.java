/** Blocks and their replicas. It knows files only by their ids. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
