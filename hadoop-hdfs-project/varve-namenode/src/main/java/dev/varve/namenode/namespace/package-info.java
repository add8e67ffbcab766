/** The tree of inodes as rows: finding, locking and changing them, now or at a snapshot. */
@NullMarked
package dev.varve.namenode.namespace;

import org.jspecify.annotations.NullMarked;
