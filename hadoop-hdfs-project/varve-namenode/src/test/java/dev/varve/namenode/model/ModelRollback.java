package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Lists;
import dev.varve.client.JobCancelledException;
import dev.varve.client.JobStatus;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.snapshot.rows.RollbackPhase;
import dev.varve.namenode.snapshot.rows.RollbackState;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;

/** A rollback under way, with all that the model needs if it is cancelled. */
final class ModelRollback {
  private final ModelState state;
  private final ModelInode root;
  private final long job;
  private final boolean hasBackup;
  private final ModelInode before;
  private final List<ModelWriter> writers;
  private final List<ModelInode> removedRoots;
  private boolean isCancelled;

  /**
   * Detaches the root's children in the model, and sets the writers of their files aside.
   *
   * @param removedRoots the nested snapshot roots whose snapshots the rollback deletes
   */
  ModelRollback(
      ModelState state, ModelInode root, StartedRollback started, List<ModelInode> removedRoots) {
    this.state = state;
    this.root = root;
    this.job = started.jobId();
    this.hasBackup = started.backupName().isPresent();
    this.removedRoots = removedRoots;
    this.writers = state.writers.stream().filter(writer -> writer.file.isWithin(root)).toList();
    state.writers.removeAll(writers);
    before = new ModelInode(root.isDirectory);
    before.content = root.content;
    before.attributes.putAll(root.attributes);
    for (ModelInode child : List.copyOf(root.children.values())) {
      child.detach();
      before.attach(child.name, child);
    }
  }

  /** Returns whether the job has ended, and checks that it failed only if it was cancelled. */
  boolean hasEnded() throws IOException {
    if (state.cluster.isRunning(job)) {
      return false;
    }
    assertThat(state.cluster.snapshots().job(job).failure().map(JobStatus.Failure::className))
        .isEqualTo(Optional.of(JobCancelledException.class.getName()).filter(any -> isCancelled));
    return true;
  }

  /** Cancels it wherever it stands. From then on readers must see the tree as it was. */
  void cancel() throws IOException {
    JobRow row = state.cluster.runner().read(tx -> JobTables.find(tx, job));
    if (isCancelled || row.getEndedAt() != 0) {
      return;
    }
    RollbackPhase phase = RollbackState.parseFrom(row.getState()).getPhase();
    state.log("cancel the rollback in phase %s", phase);
    int pastDiscarding = phase.compareTo(RollbackPhase.DISCARD_SNAPSHOTS);
    if (!hasBackup && pastDiscarding > 0) {
      assertThatThrownBy(() -> state.cluster.snapshots().cancel(job))
          .hasMessageContaining("without a backup");
      return;
    }
    state.cluster.snapshots().cancel(job);
    isCancelled = true;
    root.replaceWith(before);
    for (ModelInode nested : removedRoots) {
      if (pastDiscarding > 0) {
        nested.snapshots.clear();
      } else if (pastDiscarding == 0) {
        List<HdfsFileStatus> left = state.cluster.list(nested.childPath(".snapshot"));
        nested.snapshots.keySet().retainAll(Lists.transform(left, HdfsFileStatus::getLocalName));
      }
    }
    for (ModelWriter writer : writers) {
      if (pastDiscarding <= 0
          || (phase == RollbackPhase.REVOKE_LEASES
              && !state.cluster.files().isFileClosed(writer.file.path()))) {
        state.writers.add(writer);
      }
    }
  }
}
