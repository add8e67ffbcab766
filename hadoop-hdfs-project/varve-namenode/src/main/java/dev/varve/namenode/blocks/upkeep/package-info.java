/** The work that keeps blocks whole: recovery, repair, and following DataNodes that come and go. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.upkeep;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
