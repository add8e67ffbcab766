package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.files.rows.ConformState;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.PerInodeTable;
import dev.varve.namenode.namespace.rows.FileExtent;
import java.io.IOException;
import java.util.List;

/**
 * Truncates a locked file or changes its replication. The inode changes at once. If there are many
 * extents, a job updates them to match, and the file is frozen until then.
 */
public final class Reshaping implements Worker<ConformState> {
  private static final JobKind<ConformState> KIND = new JobKind<>("conform", ConformState.parser());

  private final Jobs jobs;

  public Reshaping(Jobs jobs) {
    this.jobs = jobs;
  }

  /** No block is truncated or copied: the file's last extent just gets shorter. */
  public void truncate(Namespace namespace, Node file, long length) throws IOException {
    int before = file.inode().getExtentCount();
    int kept = length == 0 ? 0 : shortenLastKept(namespace, file, length);
    namespace.update(
        file,
        inode -> inode.setLength(length).setExtentCount(kept).setModificationTime(namespace.now()));
    conform(namespace, file, kept, before - kept);
  }

  public void setReplication(Namespace namespace, Node file, int replication) throws IOException {
    if (replication != file.inode().getReplication()) {
      namespace.update(file, inode -> inode.setReplication(replication));
      conform(namespace, file, 0, file.inode().getExtentCount());
    }
  }

  @Override
  public ConformState cancel(Step step, ConformState state) throws NotCancellableException {
    throw new NotCancellableException("it is half way through a change that has been acknowledged");
  }

  @Override
  public JobKind<ConformState> kind() {
    return KIND;
  }

  @Override
  public boolean holdsTreeFrozen(ConformState state) {
    return true;
  }

  @Override
  public Progress<ConformState> step(Step step, ConformState state) throws IOException {
    Node file = requireNonNull(step.namespace().lock().inode(state.getFile(), LockMode.EXCLUSIVE));
    int done = conformPage(step.namespace(), file, state.getNextIndex(), step.size());
    if (done == step.size()) {
      return Progress.more(state.toBuilder().setNextIndex(state.getNextIndex() + done).build())
          .counting(done);
    }
    Freezes.thaw(step.namespace(), file);
    return Progress.finished(state);
  }

  /** Returns how many extents the file keeps. */
  private static int shortenLastKept(Namespace namespace, Node file, long length)
      throws StoreException {
    Row<FileExtent> last = Extents.overlapping(file, length - 1, length).get(0);
    FileExtent shortened =
        last.value().toBuilder().setLength(length - last.value().getOffset()).build();
    namespace.write(file, PerInodeTable.EXTENTS, last.key(), last.value(), shortened);
    return (int) Extents.indexOf(last) + 1;
  }

  private void conform(Namespace namespace, Node file, int index, int count) throws IOException {
    if (Extents.fitOneTransaction(file, count)) {
      conformPage(namespace, file, index, count);
    } else {
      ConformState state = ConformState.newBuilder().setFile(file.id()).setNextIndex(index).build();
      Freezes.freeze(namespace, file, jobs.start(namespace.tx(), KIND, state));
    }
  }

  private static int conformPage(Namespace namespace, Node file, long index, int limit)
      throws StoreException {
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
