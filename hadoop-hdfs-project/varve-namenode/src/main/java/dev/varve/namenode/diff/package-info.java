/** What differs between two states of a snapshot root, worked out from its log. */
@NullMarked
package dev.varve.namenode.diff;

import org.jspecify.annotations.NullMarked;
