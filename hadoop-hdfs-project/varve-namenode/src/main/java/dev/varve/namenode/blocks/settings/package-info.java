/** The settings of blocks and DataNodes. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.settings;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
