/** Taking, deleting, cloning and rolling back to snapshots. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.snapshot;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
