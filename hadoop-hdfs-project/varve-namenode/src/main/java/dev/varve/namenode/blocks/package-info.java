/**
 * Block and DataNode management, the counterpart of Apache's blockmanagement package. It knows
 * files only by inode id. Start at {@link BlockManager}, which files and snapshots call, and at
 * {@link BlockService}, which connects the parts.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
