/** The work that keeps blocks whole: recovery, repair, and following DataNodes that come and go. */
@NullMarked
package dev.varve.namenode.blocks.upkeep;

import org.jspecify.annotations.NullMarked;
