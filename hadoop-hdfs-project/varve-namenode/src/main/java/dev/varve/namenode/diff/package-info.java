/** What differs between two states of a snapshot root, worked out from its log. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.diff;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
