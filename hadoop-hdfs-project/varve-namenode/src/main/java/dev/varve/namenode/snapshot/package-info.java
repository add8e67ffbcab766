/** Taking, deleting, cloning and rolling back to snapshots. */
@NullMarked
package dev.varve.namenode.snapshot;

import org.jspecify.annotations.NullMarked;
