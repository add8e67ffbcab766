/** The tree of inodes as rows: finding, locking and changing them, now or at a snapshot. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.namespace;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
