package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.files.InodeDeleter;
import dev.varve.namenode.files.rows.PurgeState;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.snapshot.rows.DeletionSearch;
import dev.varve.namenode.snapshot.rows.RollbackState;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/**
 * A rollback's first phase, which purges the snapshot's inodes that have been deleted but are still
 * in detached trees. The rollback can bring an inode back with its old id only once the inode is
 * wholly gone.
 *
 * <p>Each such inode has moved since the snapshot, or lies beneath one that has. So the undo
 * records of locations in the snapshot root's undo log lead to them all.
 */
final class RollbackPurger {
  private final InodeDeleter inodeDeleter;

  RollbackPurger(InodeDeleter inodeDeleter) {
    this.inodeDeleter = inodeDeleter;
  }

  static boolean isFinished(DeletionSearch search) {
    return search.getStripe() == UndoLog.PARTITIONS && search.getFoundCount() == 0;
  }

  Progress<RollbackState> step(Step step, RollbackState state) throws IOException {
    DeletionSearch.Builder search = state.getDeletions().toBuilder();
    List<Long> found =
        skipToFirstDeleted(
            step.reader(),
            search.getFoundCount() > 0
                ? search.getFoundList()
                : nextMovedInodes(step, state, search));
    search.clearFound().addAllFound(found);
    RollbackState.Builder next = state.toBuilder();
    if (found.isEmpty()) {
      return Progress.more(next.setDeletions(search).build());
    }
    if (!FormatVersion.isFinalized(step.tx())) {
      // A NameNode of the first release does not expect others to work on a tree that it is
      // purging, so wait for the tree's own purge job.
      ResolvedInode deleted = requireNonNull(step.reader().findById(found.get(0)));
      return Progress.waiting(next.setDeletions(search).build())
          .forJob(findPurgeJob(step, deleted.topmost().id()));
    }
    long first = found.get(0);
    PurgeState position =
        search.getPurge().getTop() == first ? search.getPurge() : InodeDeleter.startingAt(first);
    inodeDeleter.purge(step, position).ifPresentOrElse(search::setPurge, search::clearPurge);
    return Progress.more(next.setDeletions(search).build());
  }

  /** The job that purges a deleted tree; 0 if it is not among the newest jobs. */
  private static long findPurgeJob(Step step, long top) throws StoreException {
    for (JobRow job :
        JobTables.pageBelow(
            step.tx(), JobTables.RUNNING, JobTables.BEFORE_FIRST, StoreLimits.MAX_SCAN_ROWS)) {
      if (job.getKind().equals(InodeDeleter.KIND.name())
          && InodeDeleter.KIND.stateOf(job).getTop() == top) {
        return job.getId();
      }
    }
    return 0;
  }

  /**
   * Reads the next batch of the undo log. Returns those of its inodes that are in the snapshot,
   * have moved since, and still exist.
   */
  private static List<Long> nextMovedInodes(
      Step step, RollbackState state, DeletionSearch.Builder search) throws StoreException {
    UndoLog log = new UndoLog(step.tx(), state.getRoot());
    List<RowChange> changes = new ArrayList<>();
    while (changes.size() < step.size() && search.getStripe() < UndoLog.PARTITIONS) {
      int room = step.size() - changes.size();
      RowChange after = RowChange.fromBytes(search.getAfter());
      List<RowChange> page =
          log.changes(search.getStripe(), state.getSnapshot(), state.getUntil(), after, room);
      changes.addAll(page);
      if (page.size() == room) {
        search.setAfter(page.get(room - 1).toBytes());
      } else {
        search.setStripe(search.getStripe() + 1).clearAfter();
      }
    }
    changes.removeIf(change -> change.row().table() != NamespaceTables.LOCATIONS);
    Set<Key> existing =
        step.reader()
            .live()
            .readExisting(
                NamespaceTables.LOCATIONS,
                changes.stream().map(change -> change.row().key()).toList())
            .keySet();
    changes.removeIf(change -> !existing.contains(change.row().key()));
    return log.recordsVisibleIn(state.getSnapshot(), changes).stream()
        .map(record -> record.change().owner())
        .toList();
  }

  /** Drops inodes from the front of the list, until it starts with one that has to be purged. */
  private static List<Long> skipToFirstDeleted(NamespaceReader reader, List<Long> inodes)
      throws StoreException {
    int prefetched = 0;
    for (int i = 0; i < inodes.size(); i++) {
      if (i == prefetched) {
        // The batches grow, so a long list takes few round trips, while a long purge, which stops
        // at the first inode each time, reads little in vain.
        prefetched = Math.min(inodes.size(), 4 * i + 1);
        reader.prefetchInodes(inodes.subList(i, prefetched));
      }
      ResolvedInode node = reader.findById(inodes.get(i));
      if (node != null && InodeDeleter.isDeleted(node)) {
        return List.copyOf(inodes.subList(i, inodes.size()));
      }
    }
    return List.of();
  }
}
