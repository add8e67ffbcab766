package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.files.rows.ExtentUpdateState;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import java.io.IOException;
import java.util.List;

/**
 * Truncates a locked file or changes its replication. The inode changes at once. If there are many
 * extents, a job updates them to match, and the file is frozen until then.
 */
public final class ExtentUpdater implements Worker<ExtentUpdateState> {
  private static final JobKind<ExtentUpdateState> KIND =
      new JobKind<>("conform", ExtentUpdateState.parser());

  private final JobLauncher jobs;

  public ExtentUpdater(JobLauncher jobs) {
    this.jobs = jobs;
  }

  /** No block is truncated or copied: the file's last extent just gets shorter. */
  public void truncate(NamespaceWriter namespace, ResolvedInode file, long length)
      throws IOException {
    int before = file.inode().getExtentCount();
    int remaining = length == 0 ? 0 : shortenNewLastExtent(namespace, file, length);
    namespace.update(
        file,
        inode ->
            inode.setLength(length).setExtentCount(remaining).setModificationTime(namespace.now()));
    updateExtents(namespace, file, remaining, before - remaining);
  }

  public void setReplication(NamespaceWriter namespace, ResolvedInode file, int replication)
      throws IOException {
    if (replication != file.inode().getReplication()) {
      namespace.update(file, inode -> inode.setReplication(replication));
      updateExtents(namespace, file, 0, file.inode().getExtentCount());
    }
  }

  @Override
  public ExtentUpdateState cancel(Step step, ExtentUpdateState state)
      throws NotCancellableException {
    throw new NotCancellableException("it is half way through a change that has been acknowledged");
  }

  @Override
  public JobKind<ExtentUpdateState> kind() {
    return KIND;
  }

  @Override
  public boolean holdsTreeFrozen(ExtentUpdateState state) {
    return true;
  }

  @Override
  public Progress<ExtentUpdateState> step(Step step, ExtentUpdateState state) throws IOException {
    ResolvedInode file =
        requireNonNull(step.namespace().lock().inode(state.getFile(), LockMode.EXCLUSIVE));
    int done = updatePage(step.namespace(), file, state.getNextIndex(), step.size());
    if (done == step.size()) {
      return Progress.more(state.toBuilder().setNextIndex(state.getNextIndex() + done).build())
          .plusDone(done);
    }
    SubtreeFreezer.thaw(step.namespace(), file);
    return Progress.finished(state);
  }

  /** Returns how many extents the file keeps. */
  private static int shortenNewLastExtent(
      NamespaceWriter namespace, ResolvedInode file, long length) throws StoreException {
    Row<FileExtent> last = Extents.overlapping(file, length - 1, length).get(0);
    FileExtent shortened =
        last.value().toBuilder().setLength(length - last.value().getOffset()).build();
    namespace.write(file, PerInodeTable.EXTENTS, last.key(), last.value(), shortened);
    return (int) Extents.indexOf(last) + 1;
  }

  private void updateExtents(NamespaceWriter namespace, ResolvedInode file, int index, int count)
      throws IOException {
    if (Extents.fitOneTransaction(file, count)) {
      updatePage(namespace, file, index, count);
    } else {
      ExtentUpdateState state =
          ExtentUpdateState.newBuilder().setFile(file.id()).setNextIndex(index).build();
      SubtreeFreezer.freeze(namespace, file, jobs.start(namespace.tx(), KIND, state));
    }
  }

  private static int updatePage(
      NamespaceWriter namespace, ResolvedInode file, long index, int limit) throws StoreException {
    List<Row<FileExtent>> page = Extents.page(file, index, limit);
    for (Row<FileExtent> row : page) {
      FileExtent wanted =
          Extents.indexOf(row) < file.inode().getExtentCount()
              ? row.value().toBuilder().setReplication(file.inode().getReplication()).build()
              : null;
      namespace.write(file, PerInodeTable.EXTENTS, row.key(), row.value(), wanted);
    }
    return page.size();
  }
}
