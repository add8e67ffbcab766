/**
 * The tables in which inodes are stored, and their keys. Start with {@link NamespaceTables}. A
 * table in which an inode has many rows is one constant of {@link PerInodeTable}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.inode;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
