package dev.varve.namenode.undolog;

import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.inode.rows.UndoValue;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Finds every inode that has been a child of a directory in some snapshot, from the undo logs of
 * all snapshot roots.
 */
public final class ChildHistory {
  /**
   * An inode was a child of the directory in a snapshot root's snapshots with ids in (after,
   * through].
   */
  public record FormerChild(
      long inode, InodeType type, long directory, long root, long after, long through) {}

  /** Receives the former children. The same inode may come many times. */
  public interface Visitor {
    void visit(FormerChild child) throws StoreException;
  }

  private static final int FIRST_PAGE_SIZE = 16;
  private static final int PAGE_SIZE = 1_000;

  /**
   * After this many undo records of one inode, it is cheaper to look up its next rename than to
   * read on.
   */
  private static final int MANY_VERSIONS = 8;

  private final UndoLogContext context;
  private final long directory;
  private final Visitor visitor;
  private @Nullable FormerChild child;
  private int versions;
  private long previousRoot;
  private @Nullable RowChange previous;

  private ChildHistory(UndoLogContext context, long directory, Visitor visitor) {
    this.context = context;
    this.directory = directory;
    this.visitor = visitor;
  }

  /**
   * Visits the directory's former children, and skips most undo records that only show changed
   * attributes.
   */
  public static void visit(UndoLogContext context, long directory, Visitor visitor)
      throws StoreException {
    new ChildHistory(context, directory, visitor).run();
  }

  private void run() throws StoreException {
    KeyRange range = KeyRange.prefix(Key.of(directory), FIRST_PAGE_SIZE);
    while (true) {
      List<Row<UndoValue>> page =
          context.tx().scanAll(UndoLog.RECORDS, List.of(range), Visibility.SETTLED).get(0);
      for (Row<UndoValue> stored : page) {
        add(UndoLog.rootOf(stored), UndoLog.decode(stored));
      }
      if (page.size() < range.limit()) {
        reportChild();
        return;
      }
      Row<UndoValue> last = page.get(page.size() - 1);
      Key skipTo = skipFrom(UndoLog.rootOf(last), UndoLog.decode(last));
      range =
          skipTo != null
              ? new KeyRange(skipTo, null, FIRST_PAGE_SIZE)
              : new KeyRange(last.key().successor(), null, Math.min(PAGE_SIZE, 2 * range.limit()));
    }
  }

  private void add(long root, UndoRecord record) throws StoreException {
    RowChange change = record.change();
    if (change.row().table() != NamespaceTables.ENTRIES) {
      return;
    }
    long after =
        previous != null && previousRoot == root && previous.row().equals(change.row())
            ? previous.tag()
            : 0;
    previousRoot = root;
    previous = change;
    Inode inode = record.before(NamespaceTables.ENTRIES);
    if (child != null && inode != null && after != 0 && child.inode == inode.getId()) {
      after = child.after;
    } else {
      reportChild();
    }
    if (inode != null) {
      child = new FormerChild(inode.getId(), inode.getType(), directory, root, after, change.tag());
      versions++;
    }
  }

  private void reportChild() throws StoreException {
    if (child != null) {
      visitor.visit(child);
    }
    child = null;
    versions = 0;
  }

  /** The key of the next undo record that can name another child; null if the very next one can. */
  private @Nullable Key skipFrom(long root, UndoRecord last) throws StoreException {
    RowChange change = last.change();
    if (change.row().table() != NamespaceTables.ENTRIES) {
      // Directory entries sort first among one root's undo records, so go on to the next root.
      return Key.of(directory).add(root + 1);
    }
    FormerChild current = child;
    long snapshot =
        current == null || versions < MANY_VERSIONS ? 0 : last.newestSnapshotUsingIt(context, root);
    if (current == null || snapshot == 0) {
      return null;
    }
    // The inode keeps its name at least until its location next changes.
    long until =
        new UndoLog(context.tx(), root)
            .firstSince(snapshot, List.of(NamespaceTables.LOCATIONS.rowId(Key.of(current.inode))))
            .get(0)
            .map(moved -> moved.change().tag())
            .orElse(Long.MAX_VALUE);
    return until <= change.tag()
        ? null
        : UndoLog.recordKey(root, new RowChange(until, change.row()));
  }
}
