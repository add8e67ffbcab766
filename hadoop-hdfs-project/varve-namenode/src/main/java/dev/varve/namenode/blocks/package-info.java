/** Blocks and their replicas. It knows files only by their ids. */
@NullMarked
package dev.varve.namenode.blocks;

import org.jspecify.annotations.NullMarked;
