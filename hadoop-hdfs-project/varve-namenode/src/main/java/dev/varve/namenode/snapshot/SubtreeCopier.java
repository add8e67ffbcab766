package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.snapshot.rows.CopyTask;
import java.io.IOException;
import java.util.List;
import java.util.OptionalLong;
import org.jspecify.annotations.Nullable;

/**
 * Copies subtrees out of a snapshot, during one step of a clone or a rollback. The copies get new
 * inode ids and share the source's blocks. Whatever does not fit into the step is stored as a
 * {@link CopyTask}.
 */
public final class SubtreeCopier {
  /** The unfinished copies, keyed by job id and the id of the new inode. */
  public static final Table<CopyTask> TASKS = Table.declare(700, "copy_tasks", CopyTask.parser());

  /**
   * Decides which attributes the copy of an inode gets, or throws if the source may not be copied.
   */
  interface AttributeMapper {
    Inode.Builder copyOf(Inode source, @Nullable ResolvedInode parent, String name)
        throws IOException;
  }

  private final Step step;
  private final NamespaceWriter namespace;
  private final PrefetchingView snapshot;
  private final AttributeMapper attributeMapper;
  private int budget;
  private int inodesCopied;

  SubtreeCopier(Step step, RowView snapshot, AttributeMapper attributeMapper) {
    this.step = step;
    this.namespace = step.namespace();
    this.snapshot = new PrefetchingView(snapshot);
    this.attributeMapper = attributeMapper;
    this.budget = step.size();
  }

  /** A copier that keeps every attribute. */
  static SubtreeCopier preservingAttributes(Step step, RowView snapshot) {
    return new SubtreeCopier(step, snapshot, (source, parent, name) -> source.toBuilder());
  }

  /** How many inodes this copier has created. */
  int inodesCopied() {
    return inodesCopied;
  }

  /** Reads ahead for inodes that are about to be copied, which saves a round trip for each. */
  void prefetch(List<Row<Inode>> sources) throws StoreException {
    snapshot.prefetch(Lists.transform(sources, Row::value));
  }

  /**
   * Creates the copy of an inode. Its children, and any rows that do not fit into this step, are
   * left to {@link #continueCopy}.
   *
   * @param parent null to make the copy the top of a detached tree
   */
  ResolvedInode copyInode(Inode source, @Nullable ResolvedInode parent, String name)
      throws IOException {
    Inode.Builder inode = attributeMapper.copyOf(source, parent, name);
    boolean hasChildren = false;
    if (source.getType() == InodeType.DIRECTORY) {
      Directory directory = snapshot.directory(source.getId());
      inode.setModificationTime(directory.getModificationTime());
      hasChildren = directory.getChildCount() > 0;
    }
    ResolvedInode target = namespace.create(parent, name, inode);
    inodesCopied++;
    budget--;
    CopyTask.Builder task = CopyTask.newBuilder().setSource(source).setTarget(target.id());
    if (!copyRows(task, target) || hasChildren) {
      step.tx().put(TASKS, taskKey(target.id()), task.build());
    }
    return target;
  }

  /**
   * Continues the job's unfinished copies until the step's budget is used up.
   *
   * @param cursor 0, or what the previous step returned
   * @return the cursor for the next step, or nothing once all copies are finished
   */
  OptionalLong continueCopy(long cursor) throws IOException {
    long from = cursor;
    // Read by key, because a scan would have to wait until the store has applied the previous step.
    CopyTask resumed = step.reader().live().read(TASKS, taskKey(cursor));
    while (budget > 0) {
      CopyTask next = resumed != null ? resumed : firstTaskFrom(from);
      resumed = null;
      if (next == null) {
        // Start over once: a step on another NameNode may have created inodes with ids below the
        // cursor.
        return from == 0 ? OptionalLong.empty() : OptionalLong.of(0);
      }
      CopyTask.Builder task = next.toBuilder();
      from = task.getTarget();
      ResolvedInode target = requireNonNull(step.reader().findById(from));
      if (copyRows(task, target) && copyChildren(task, target)) {
        step.tx().delete(TASKS, taskKey(from));
      } else {
        step.tx().put(TASKS, taskKey(from), task.build());
      }
    }
    return OptionalLong.of(from);
  }

  /** Deletes one batch of the job's copy tasks, and returns whether none is left. */
  static boolean deleteTasks(Step step) throws StoreException {
    List<Row<CopyTask>> tasks = step.reader().live().scan(TASKS, step.job(), null, step.size());
    for (Row<CopyTask> task : tasks) {
      step.tx().delete(TASKS, task.key());
    }
    return tasks.size() < step.size();
  }

  private @Nullable CopyTask firstTaskFrom(long target) throws StoreException {
    List<Row<CopyTask>> found =
        step.reader().live().scan(TASKS, step.job(), taskKey(target - 1), 1);
    return found.isEmpty() ? null : found.get(0).value();
  }

  /** Copies as many of the source's rows as the budget allows, and returns whether none is left. */
  private boolean copyRows(CopyTask.Builder task, ResolvedInode target) throws StoreException {
    Inode source = task.getSource();
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      if (!copyRows(task, target, table)) {
        if (budget > 0) {
          throw new StoreException("The snapshot lacks rows of inode " + source.getId());
        }
        return false;
      }
    }
    return true;
  }

  private <V extends MessageLite> boolean copyRows(
      CopyTask.Builder task, ResolvedInode target, PerInodeTable<V> table) throws StoreException {
    long left = table.rowCount(task.getSource()) - CopyPosition.rowsCopied(task, table);
    int limit = (int) Math.min(budget, left);
    List<Row<V>> rows =
        limit > 0 ? CopyPosition.takeNextRows(task, table, snapshot, limit) : List.of();
    for (Row<V> row : rows) {
      namespace.write(
          target, table, Key.of(target.id()).addColumnsOf(row.key()), null, row.value());
    }
    budget -= rows.size();
    return rows.size() == left;
  }

  private boolean copyChildren(CopyTask.Builder task, ResolvedInode target) throws IOException {
    if (!target.isDirectory()) {
      return true;
    }
    long source = task.getSource().getId();
    int limit = Math.max(1, budget);
    List<Row<Inode>> children =
        snapshot.scan(
            NamespaceTables.ENTRIES,
            source,
            NamespaceTables.entryKey(source, task.getChildAfter()),
            limit);
    List<Row<Inode>> batch = withinBudget(children);
    prefetch(batch);
    for (Row<Inode> child : batch) {
      task.setChildAfter(NamespaceTables.nameOf(child.key()));
      copyInode(child.value(), target, task.getChildAfter());
    }
    return batch.size() == children.size() && children.size() < limit;
  }

  /**
   * The leading inodes of the list, up to and including the one that uses up this step's budget.
   */
  private List<Row<Inode>> withinBudget(List<Row<Inode>> inodes) {
    int count = 0;
    for (long left = budget; left > 0 && count < inodes.size(); count++) {
      Inode inode = inodes.get(count).value();
      left -= 1L + PerInodeTable.totalRowCount(inode);
    }
    return inodes.subList(0, count);
  }

  private Key taskKey(long target) {
    return Key.of(step.job()).add(target);
  }
}
