package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import com.google.protobuf.MessageLite;
import dev.varve.dal.LockMode;
import dev.varve.dal.Restart;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.files.rows.PurgeState;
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
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Inode;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/**
 * Deletes inodes. A small file or an empty directory is removed in the caller's transaction.
 * Anything larger becomes a detached tree, which a {@code purge} job then removes in batches.
 */
public final class Graveyard implements Worker<PurgeState> {
  public static final JobKind<PurgeState> KIND = new JobKind<>("purge", PurgeState.parser());

  private final Jobs jobs;
  private final OpenFiles openFiles;
  private final OpenFileIndexer indexer;

  public Graveyard(Jobs jobs, OpenFiles openFiles, OpenFileIndexer indexer) {
    this.jobs = jobs;
    this.openFiles = openFiles;
    this.indexer = indexer;
  }

  /** Deletes an inode that is locked exclusively, and everything beneath it. */
  public void remove(Namespace namespace, Node node) throws IOException {
    remove(namespace, node, false);
  }

  /**
   * Deletes a subtree that may be the parking directory of a rollback.
   *
   * @param isHalfRestored whether the rollback was cancelled, so that files may not have the
   *     extents that they count. Verify needs to know that
   */
  public void remove(Namespace namespace, Node node, boolean isHalfRestored) throws IOException {
    SnapshotRoots.requireNoneWithin(namespace, node);
    int rows = rowsOf(node);
    if (!node.hasChildren() && Extents.fitOneTransaction(node, weightOf(node))) {
      erase(namespace, node, rows);
      return;
    }
    if (node.parent() != null) {
      indexer.move(namespace, node, null, "");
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
        .map(next -> Progress.more(next).counting(step.size()))
        .orElseGet(() -> Progress.finished(state));
  }

  /**
   * Whether an inode that once had a path now waits to be purged. An inode in the parking directory
   * of a running rollback does not, because it may yet return.
   */
  public static boolean isDeleted(Node node) {
    return !node.isInTree() && node.top().live().getRestoring() == 0;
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
    Node seen = step.tree().find(state.getTop());
    if (seen == null || !isDeleted(seen)) {
      return Optional.empty();
    }
    Node locked = step.namespace().lock().inode(seen.top().id(), LockMode.EXCLUSIVE);
    Node top = step.tree().find(state.getTop());
    if (locked == null || top == null || !top.isWithin(locked.id())) {
      throw new Restart();
    }
    Node reached = step.tree().find(state.getDirectory());
    return reached != null && reached.isWithin(top.id())
        ? purge(step, top, reached, state.getAfter())
        : purge(step, top, top, "");
  }

  /** Goes depth first, so that a directory is removed only after everything beneath it. */
  private Optional<PurgeState> purge(Step step, Node top, Node directory, String lastName)
      throws IOException {
    Namespace namespace = step.namespace();
    Node current = directory;
    String after = lastName;
    Deque<Row<Inode>> page = new ArrayDeque<>();
    Set<Long> entered = new HashSet<>();
    Multiset<Long> erasedFrom = HashMultiset.create();
    int budget = step.size();
    while (budget > 0) {
      if (page.isEmpty() && current.isDirectory()) {
        long id = current.id();
        page.addAll(current.view().scan(Tables.ENTRIES, id, Tables.entry(id, after), budget));
        if (page.isEmpty()
            && !after.isEmpty()
            && !entered.contains(id)
            && current.view().directory(id).getChildCount() > erasedFrom.count(id)) {
          // Since the last step, a rollback has restored the directory and it has been deleted
          // again.
          after = "";
          continue;
        }
      }
      Node next = page.isEmpty() ? current : namespace.node(current, page.remove());
      Freezes.requireThawed(next);
      if (next.id() != current.id() && next.hasChildren()) {
        current = next;
        entered.add(current.id());
        after = "";
        page.clear();
        continue;
      }
      if (!erase(namespace, next, budget)) {
        break;
      }
      budget -= 1 + rowsOf(next);
      if (next.id() == top.id()) {
        return Optional.empty();
      }
      current = requireNonNull(next.parent());
      erasedFrom.add(current.id());
      after = next.name();
    }
    return Optional.of(
        startingAt(top.id()).toBuilder().setDirectory(current.id()).setAfter(after).build());
  }

  /**
   * Removes up to {@code limit} rows of a childless inode from each {@link PerInodeTable}. If none
   * is left, it removes the inode too and returns true.
   */
  private boolean erase(Namespace namespace, Node node, int limit) throws IOException {
    Freezes.requireThawed(node);
    openFiles.revoke(namespace, node);
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      if (!removeRows(namespace, node, table, limit)) {
        return false;
      }
    }
    namespace.erase(node);
    return true;
  }

  /**
   * Returns whether the inode has no row left in the table. The inode's count is not lowered as
   * rows go, so after earlier steps there may be fewer rows than it says.
   */
  private static <V extends MessageLite> boolean removeRows(
      Namespace namespace, Node owner, PerInodeTable<V> table, int limit) throws StoreException {
    int count = table.rowCount(owner.inode());
    if (count == 0) {
      return true;
    }
    List<Row<V>> rows = owner.view().scan(table.table(), owner.id(), null, Math.min(count, limit));
    for (Row<V> row : rows) {
      namespace.write(owner, table, row.key(), row.value(), null);
    }
    return rows.size() == count || rows.size() < limit;
  }

  /** What deleting an inode's rows costs, with a row that can be large counting as several. */
  static long weightOf(Node node) {
    return PerInodeTable.totalRowWeight(node.inode());
  }

  private static int rowsOf(Node node) {
    return PerInodeTable.totalRowCount(node.inode());
  }
}
