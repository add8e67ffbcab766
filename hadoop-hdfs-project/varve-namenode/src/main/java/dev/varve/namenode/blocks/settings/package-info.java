/** The settings of blocks and DataNodes. */
@NullMarked
package dev.varve.namenode.blocks.settings;

import org.jspecify.annotations.NullMarked;
