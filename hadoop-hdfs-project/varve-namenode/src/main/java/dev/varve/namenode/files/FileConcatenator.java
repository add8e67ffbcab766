package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.files.rows.ConcatState;
import dev.varve.namenode.inode.NamespaceTables;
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
 * Implements concat: appends files to a target in their directory, and removes them. No data is
 * copied, as the target takes over their extents. If there are many extents, a job does the work
 * while the files are frozen. The job writes the new extents beyond the target's extent count and
 * then raises that count, so that readers see the target grow all at once. Only then does it remove
 * the sources.
 */
public final class FileConcatenator implements Worker<ConcatState> {
  /** As many ids as are sure to fit into a job's row. */
  public static final int MAX_SOURCES = 10_000;

  private static final JobKind<ConcatState> KIND = new JobKind<>("concat", ConcatState.parser());

  /** With more sources than this, their directory is frozen instead, which takes one row. */
  private static final int MAX_FROZEN_SOURCES = 1_000;

  /** A source's directory entry, location and tombstone. */
  private static final int ROWS_PER_SOURCE = 3;

  private final JobLauncher jobs;
  private final InodeDeleter inodeDeleter;

  public FileConcatenator(JobLauncher jobs, InodeDeleter inodeDeleter) {
    this.jobs = jobs;
    this.inodeDeleter = inodeDeleter;
  }

  /**
   * Joins closed files whose directory is locked exclusively.
   *
   * @return the job that finishes the work, or 0 if it is done
   */
  public long concat(NamespaceWriter namespace, ResolvedInode target, List<ResolvedInode> sources)
      throws IOException {
    ResolvedInode directory = requireNonNull(target.parent());
    ConcatState.Builder state =
        ConcatState.newBuilder()
            .setDirectory(directory.id())
            .setTarget(target.id())
            .addAllSources(Lists.transform(sources, ResolvedInode::id))
            .setExtentCount(target.inode().getExtentCount())
            .setLength(target.inode().getLength());
    long rows =
        sources.stream()
            .mapToLong(source -> source.inode().getExtentCount() + removalCost(source))
            .sum();
    if (sources.stream().allMatch(source -> Extents.fitOneTransaction(source, rows))
        && Extents.fitOneTransaction(target, rows)) {
      append(namespace, target, state, (int) rows);
      removeSources(namespace, state, (int) rows);
      return 0;
    }
    namespace.listener().concatenating(target, sources);
    long job = jobs.start(namespace.tx(), KIND, state.build());
    SubtreeFreezer.freeze(namespace, target, job);
    for (ResolvedInode frozen :
        sources.size() > MAX_FROZEN_SOURCES ? List.of(directory) : sources) {
      SubtreeFreezer.freeze(namespace, frozen, job);
    }
    return job;
  }

  @Override
  public ConcatState cancel(Step step, ConcatState state) throws NotCancellableException {
    throw new NotCancellableException("the files would be left half joined");
  }

  @Override
  public JobKind<ConcatState> kind() {
    return KIND;
  }

  @Override
  public boolean holdsTreeFrozen(ConcatState state) {
    return true;
  }

  @Override
  public Progress<ConcatState> step(Step step, ConcatState before) throws IOException {
    NamespaceWriter namespace = step.namespace();
    ResolvedInode directory =
        requireNonNull(namespace.lock().inode(before.getDirectory(), LockMode.EXCLUSIVE));
    ResolvedInode target = requireNonNull(step.reader().findById(before.getTarget()));
    ConcatState.Builder state = before.toBuilder();
    if (state.getAppended() < state.getSourcesCount()) {
      append(namespace, target, state, step.size());
    } else {
      removeSources(namespace, state, step.size());
    }
    if (state.getRemoved() < state.getSourcesCount()) {
      return Progress.more(state.build()).plusDone(step.size());
    }
    SubtreeFreezer.thaw(namespace, target);
    if (directory.liveState().getFrozenBy() != 0) {
      SubtreeFreezer.thaw(namespace, directory);
    }
    return Progress.finished(state.build());
  }

  private static void append(
      NamespaceWriter namespace, ResolvedInode target, ConcatState.Builder state, int limit)
      throws IOException {
    int budget = limit;
    while (budget > 0 && state.getAppended() < state.getSourcesCount()) {
      ResolvedInode source =
          requireNonNull(namespace.reader().findById(state.getSources(state.getAppended())));
      int left = source.inode().getExtentCount() - state.getNextIndex();
      int count = Math.min(budget, left);
      List<Row<FileExtent>> page = Extents.page(source, state.getNextIndex(), count);
      if (page.size() != count) {
        throw new StoreException("Inode " + source.id() + " lacks some of its extents");
      }
      for (Row<FileExtent> row : page) {
        FileExtent moved =
            row.value().toBuilder()
                .setOffset(state.getLength())
                .setReplication(target.inode().getReplication())
                .build();
        namespace.write(
            target,
            PerInodeTable.EXTENTS,
            NamespaceTables.extentKey(target.id(), state.getExtentCount()),
            null,
            moved);
        state.setExtentCount(state.getExtentCount() + 1).setLength(Extents.endOf(moved));
      }
      budget -= count;
      if (count < left) {
        state.setNextIndex(state.getNextIndex() + count);
      } else {
        state.setAppended(state.getAppended() + 1).clearNextIndex();
      }
    }
    if (state.getAppended() == state.getSourcesCount()) {
      namespace.update(
          target,
          inode ->
              inode
                  .setExtentCount(state.getExtentCount())
                  .setLength(state.getLength())
                  .setModificationTime(namespace.now()));
      namespace.setModificationTime(requireNonNull(target.parent()), namespace.now());
    }
  }

  private void removeSources(NamespaceWriter namespace, ConcatState.Builder state, int limit)
      throws IOException {
    long budget = limit;
    while (budget > 0 && state.getRemoved() < state.getSourcesCount()) {
      ResolvedInode source =
          requireNonNull(namespace.reader().findById(state.getSources(state.getRemoved())));
      if (source.liveState().getFrozenBy() != 0) {
        SubtreeFreezer.thaw(namespace, source);
      }
      inodeDeleter.delete(namespace, source);
      budget -= removalCost(source);
      state.setRemoved(state.getRemoved() + 1);
    }
  }

  /** What removing a source costs, in rows. */
  private static long removalCost(ResolvedInode source) {
    return ROWS_PER_SOURCE + InodeDeleter.rowWeightOf(source);
  }
}
