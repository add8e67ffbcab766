/**
 * What users do with snapshots: taking, deleting, holding, scheduling, cloning and rolling back.
 *
 * <p>Start reading at {@link dev.varve.namenode.snapshot.SnapshotManager}, whose changes each fit
 * one transaction. Work that grows with the data is a job: {@link
 * dev.varve.namenode.snapshot.ReclaimWorker} after a deletion, {@link
 * dev.varve.namenode.snapshot.CloneWorker} and {@link dev.varve.namenode.snapshot.RollbackWorker}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.snapshot;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
