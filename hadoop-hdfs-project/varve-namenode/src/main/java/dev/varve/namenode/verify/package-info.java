/** Checks that the rows of a quiet file system agree with each other. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.verify;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
