package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.files.rows.PurgeState;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.namespace.SubtreeFreezer;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * Deletes inodes. A small file or an empty directory is removed in the caller's transaction.
 * Anything larger becomes a detached tree, which a {@code purge} job then removes in batches.
 */
public final class InodeDeleter implements Worker<PurgeState> {
  public static final JobKind<PurgeState> KIND = new JobKind<>("purge", PurgeState.parser());

  /** A step seldom gets through more files than this if they have blocks. */
  private static final int MAX_PAGE_SIZE = 250;

  private final JobLauncher jobs;
  private final OpenFileManager openFileManager;
  private final OpenFileIndexer openFileIndexer;

  public InodeDeleter(
      JobLauncher jobs, OpenFileManager openFileManager, OpenFileIndexer openFileIndexer) {
    this.jobs = jobs;
    this.openFileManager = openFileManager;
    this.openFileIndexer = openFileIndexer;
  }

  /** Deletes an inode that is locked exclusively, and everything beneath it. */
  public void delete(NamespaceWriter namespace, ResolvedInode node) throws IOException {
    delete(namespace, node, false);
  }

  /**
   * Deletes a subtree that may be the parking directory of a rollback.
   *
   * @param isHalfRestored whether the rollback was cancelled, so that files may not have the
   *     extents that they count. Verify needs to know that
   */
  public void delete(NamespaceWriter namespace, ResolvedInode node, boolean isHalfRestored)
      throws IOException {
    SnapshotRoots.requireNoneWithin(namespace, node);
    int rows = rowCountOf(node);
    if (!node.hasChildren() && Extents.fitOneTransaction(node, rowWeightOf(node))) {
      removeInode(namespace, node, rows, Map.of());
      return;
    }
    if (node.parent() != null) {
      openFileIndexer.move(namespace, node, null, "");
    }
    jobs.start(
        namespace.tx(),
        KIND,
        startingAt(node.id()).toBuilder().setHalfRestored(isHalfRestored).build());
  }

  @Override
  public JobKind<PurgeState> kind() {
    return KIND;
  }

  @Override
  public PurgeState cancel(Step step, PurgeState state) throws NotCancellableException {
    throw new NotCancellableException(
        "the tree has been deleted already, and the job only frees what it held");
  }

  @Override
  public Progress<PurgeState> step(Step step, PurgeState state) throws IOException {
    return purge(step, state)
        .map(next -> next.toBuilder().setHalfRestored(state.getHalfRestored()).build())
        .map(next -> Progress.more(next).plusDone(step.size()))
        .orElseGet(() -> Progress.finished(state));
  }

  /**
   * Whether an inode that once had a path now waits to be purged. An inode in the parking directory
   * of a running rollback does not, because it may yet return.
   */
  public static boolean isDeleted(ResolvedInode node) {
    return !node.hasPath() && node.topmost().liveState().getRestoring() == 0;
  }

  /** The first position of a purge of an inode and everything beneath it. */
  public static PurgeState startingAt(long top) {
    return PurgeState.newBuilder().setTop(top).setDirectory(top).build();
  }

  /**
   * Removes one batch of a deleted tree, or of a subtree of one. A rollback purges the subtrees
   * that it needs ahead of the tree's own job, so the inodes that a position names may be gone, or
   * may even have been restored.
   *
   * @return the next position, or nothing once the top inode has been removed
   */
  public Optional<PurgeState> purge(Step step, PurgeState state) throws IOException {
    ResolvedInode seen = step.reader().findById(state.getTop());
    if (seen == null || !isDeleted(seen)) {
      return Optional.empty();
    }
    ResolvedInode locked = step.namespace().lock().inode(seen.topmost().id(), LockMode.EXCLUSIVE);
    ResolvedInode top = step.reader().findById(state.getTop());
    if (locked == null || top == null || !top.isWithin(locked.id())) {
      throw new RestartTransactionException();
    }
    ResolvedInode reached = step.reader().findById(state.getDirectory());
    return reached != null && reached.isWithin(top.id())
        ? purge(step, top, reached, state.getAfter())
        : purge(step, top, top, "");
  }

  /** Goes depth first, so that a directory is removed only after everything beneath it. */
  private Optional<PurgeState> purge(
      Step step, ResolvedInode top, ResolvedInode directory, String lastName) throws IOException {
    NamespaceWriter namespace = step.namespace();
    ResolvedInode current = directory;
    String after = lastName;
    Deque<Row<Inode>> page = new ArrayDeque<>();
    Map<Long, List<Row<FileExtent>>> extents = Map.of();
    Set<Long> entered = new HashSet<>();
    Multiset<Long> removedChildren = HashMultiset.create();
    int budget = step.size();
    while (budget > 0) {
      if (page.isEmpty() && current.isDirectory()) {
        long id = current.id();
        page.addAll(
            current
                .view()
                .scan(
                    NamespaceTables.ENTRIES,
                    id,
                    NamespaceTables.entryKey(id, after),
                    Math.min(budget, MAX_PAGE_SIZE)));
        extents = readExtents(current.view(), page, budget);
        if (page.isEmpty()
            && !after.isEmpty()
            && !entered.contains(id)
            && current.view().directory(id).getChildCount() > removedChildren.count(id)) {
          // Since the last step, a rollback has restored the directory and it has been deleted
          // again.
          after = "";
          continue;
        }
      }
      ResolvedInode next =
          page.isEmpty() ? current : namespace.resolveEntry(current, page.remove());
      SubtreeFreezer.awaitThawed(next);
      if (next.id() != current.id() && next.hasChildren()) {
        current = next;
        entered.add(current.id());
        after = "";
        page.clear();
        continue;
      }
      if (!removeInode(namespace, next, budget, extents)) {
        break;
      }
      budget -= 1 + rowCountOf(next);
      if (next.id() == top.id()) {
        return Optional.empty();
      }
      current = requireNonNull(next.parent());
      removedChildren.add(current.id());
      after = next.name();
    }
    return Optional.of(
        startingAt(top.id()).toBuilder().setDirectory(current.id()).setAfter(after).build());
  }

  /** Reads, in one round trip, the extents of the first files, as far as the budget would go. */
  private static Map<Long, List<Row<FileExtent>>> readExtents(
      RowView view, Collection<Row<Inode>> entries, int budget) throws StoreException {
    List<Key> keys = new ArrayList<>();
    int left = budget;
    for (Row<Inode> entry : entries) {
      Inode inode = entry.value();
      if (left < inode.getExtentCount()) {
        break;
      }
      left -= 1 + inode.getExtentCount();
      IntStream.range(0, inode.getExtentCount())
          .forEach(i -> keys.add(NamespaceTables.extentKey(inode.getId(), i)));
    }
    List<@Nullable FileExtent> found = view.readAll(NamespaceTables.EXTENTS, keys);
    Map<Long, List<Row<FileExtent>>> extents = new HashMap<>();
    for (int i = 0; i < keys.size(); i++) {
      FileExtent extent = found.get(i);
      if (extent != null) {
        extents
            .computeIfAbsent(keys.get(i).partition(), file -> new ArrayList<>())
            .add(new Row<>(keys.get(i), extent));
      }
    }
    return extents;
  }

  /**
   * Removes up to {@code limit} rows of a childless inode from each {@link PerInodeTable}. If none
   * is left, it removes the inode too and returns true.
   *
   * @param extents the extents that have been read already, by file
   */
  private boolean removeInode(
      NamespaceWriter namespace,
      ResolvedInode node,
      int limit,
      Map<Long, List<Row<FileExtent>>> extents)
      throws IOException {
    SubtreeFreezer.awaitThawed(node);
    openFileManager.revokeLease(namespace, node);
    List<Row<FileExtent>> known = extents.getOrDefault(node.id(), List.of());
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      if (table.kind() == PerInodeTable.Kind.BLOCK_LIST
          && known.size() == table.rowCount(node.inode())
          && known.size() <= limit) {
        deleteRows(namespace, node, PerInodeTable.EXTENTS, known);
      } else if (!removeRows(namespace, node, table, limit)) {

        return false;
      }
    }
    namespace.removeInode(node);
    return true;
  }

  /**
   * Returns whether the inode has no row left in the table. The inode's count is not lowered as
   * rows go, so after earlier steps there may be fewer rows than it says.
   */
  private static <V extends MessageLite> boolean removeRows(
      NamespaceWriter namespace, ResolvedInode owner, PerInodeTable<V> table, int limit)
      throws StoreException {
    int count = table.rowCount(owner.inode());
    if (count == 0) {
      return true;
    }
    List<Row<V>> rows = owner.view().scan(table.table(), owner.id(), null, Math.min(count, limit));
    deleteRows(namespace, owner, table, rows);
    return rows.size() == count || rows.size() < limit;
  }

  private static <V extends MessageLite> void deleteRows(
      NamespaceWriter namespace, ResolvedInode owner, PerInodeTable<V> table, List<Row<V>> rows)
      throws StoreException {
    for (Row<V> row : rows) {
      namespace.write(owner, table, row.key(), row.value(), null);
    }
  }

  /** What deleting an inode's rows costs, with a row that can be large counting as several. */
  static long rowWeightOf(ResolvedInode node) {
    return PerInodeTable.totalRowWeight(node.inode());
  }

  private static int rowCountOf(ResolvedInode node) {
    return PerInodeTable.totalRowCount(node.inode());
  }
}
