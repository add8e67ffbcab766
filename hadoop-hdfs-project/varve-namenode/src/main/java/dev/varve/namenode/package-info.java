/**
 * A NameNode as a whole. {@link NameNode} starts and stops its parts, {@link FSNamesystem} wires
 * those for files and snapshots, and {@link StoreFormatter} formats a store.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
