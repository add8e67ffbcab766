/**
 * The snapshot mechanism: an undo log for each snapshot root. It knows inodes by id, and no paths.
 *
 * <p>{@link ContainingSnapshots} says which snapshots a change concerns. {@link UndoRecorder} saves
 * the old rows for them in the {@link UndoLog}, and {@link SnapshotView} reads a snapshot back from
 * those and the live rows. {@link ListingIndex} and the classes around it are only a cache, for
 * directories with long histories. Taking, deleting, cloning and rolling back snapshots is in the
 * package {@code snapshot}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.undolog;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
