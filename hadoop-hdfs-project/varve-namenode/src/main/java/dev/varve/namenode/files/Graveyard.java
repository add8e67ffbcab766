package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.MessageLite;
import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.namenode.files.rows.PurgeState;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Inode;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;

/** Removes inodes: small ones at once, others by hiding them and leaving the rest to a job. */
public final class Graveyard implements Worker<PurgeState> {
  public static final JobKind<PurgeState> KIND = new JobKind<>("purge", PurgeState.parser());

  private static final long XATTR_WEIGHT = 8;

  private final Jobs jobs;
  private final OpenFiles openFiles;
  private final OpenFileIndexer indexer;

  public Graveyard(Jobs jobs, OpenFiles openFiles, OpenFileIndexer indexer) {
    this.jobs = jobs;
    this.openFiles = openFiles;
    this.indexer = indexer;
  }

  /** Takes a locked inode, and all beneath it, out of the file system. */
  public void remove(Namespace namespace, Node node) throws IOException {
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
        PurgeState.newBuilder().setTop(node.id()).setDirectory(node.id()).build());
  }

  @Override
  public JobKind<PurgeState> kind() {
    return KIND;
  }

  /** Goes depth first, so that an inode outlasts all that was beneath it. */
  @Override
  public Progress<PurgeState> step(Step step, PurgeState state) throws IOException {
    Namespace namespace = step.namespace();
    namespace.lock().inode(state.getTop(), LockMode.EXCLUSIVE);
    Node current = requireNonNull(step.tree().find(state.getDirectory()));
    String after = state.getAfter();
    Deque<Row<Inode>> page = new ArrayDeque<>();
    int budget = step.size();
    while (budget > 0) {
      if (page.isEmpty() && current.isDirectory()) {
        page.addAll(
            current
                .view()
                .scan(Tables.ENTRIES, current.id(), Tables.entry(current.id(), after), budget));
      }
      Node next = page.isEmpty() ? current : namespace.node(current, page.remove());
      Freezes.requireThawed(next);
      if (next.id() != current.id() && next.hasChildren()) {
        current = next;
        after = "";
        page.clear();
        continue;
      }
      if (!erase(namespace, next, budget)) {
        break;
      }
      budget -= 1 + rowsOf(next);
      if (next.parent() == null) {
        return Progress.finished(state);
      }
      current = requireNonNull(next.parent());
      after = next.name();
    }
    return Progress.more(state.toBuilder().setDirectory(current.id()).setAfter(after).build())
        .counting(step.size());
  }

  /** Removes up to so many of a childless inode's rows, and the inode if those were all. */
  private boolean erase(Namespace namespace, Node node, int limit) throws IOException {
    Freezes.requireThawed(node);
    openFiles.revoke(namespace, node);
    boolean emptied =
        removeRows(namespace, node, Tables.EXTENTS, node.inode().getExtentCount(), limit)
            && removeRows(namespace, node, Tables.XATTRS, node.inode().getXattrCount(), limit);
    if (emptied) {
      namespace.erase(node);
    }
    return emptied;
  }

  /** Returns whether none is left. Earlier steps may have removed some of the count. */
  private static <V extends MessageLite> boolean removeRows(
      Namespace namespace, Node owner, Table<V> table, int count, int limit) throws StoreException {
    if (count == 0) {
      return true;
    }
    List<Row<V>> rows = owner.view().scan(table, owner.id(), null, Math.min(count, limit));
    for (Row<V> row : rows) {
      namespace.write(owner, table, row.key(), row.value(), null);
    }
    return rows.size() == count || rows.size() < limit;
  }

  /** An inode's rows, with an extended attribute counting for as many as it can be larger. */
  static long weightOf(Node node) {
    return node.inode().getExtentCount() + XATTR_WEIGHT * node.inode().getXattrCount();
  }

  private static int rowsOf(Node node) {
    return node.inode().getExtentCount() + node.inode().getXattrCount();
  }
}
