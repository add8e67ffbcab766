/** Reads Apache's configuration keys for blocks and DataNodes into {@link BlockSettings}. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.settings;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
