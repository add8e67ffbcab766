package dev.varve.namenode.namespace;

import dev.varve.dal.Key;
import dev.varve.dal.Range;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.Undo;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Finds every inode that has been a child of a directory in some snapshot, from the undo logs of
 * all snapshot roots.
 */
public final class EntryHistory {
  /**
   * An inode was a child of the directory in a snapshot root's snapshots with ids in (after,
   * through].
   */
  public record Stay(
      long inode, InodeType type, long directory, long root, long after, long through) {}

  /** Receives the former children. The same inode may come many times. */
  public interface Visitor {
    void visit(Stay stay) throws StoreException;
  }

  private static final int FIRST_PAGE = 16;
  private static final int PAGE = 1_000;

  /**
   * After this many undo records of one inode, it is cheaper to look up its next rename than to
   * read on.
   */
  private static final int MANY_VERSIONS = 8;

  private final UndoLogContext context;
  private final long directory;
  private final Visitor visitor;
  private @Nullable Stay stay;
  private int versions;
  private long previousRoot;
  private @Nullable RowChange previous;

  private EntryHistory(UndoLogContext context, long directory, Visitor visitor) {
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
    new EntryHistory(context, directory, visitor).run();
  }

  private void run() throws StoreException {
    Range range = Range.prefix(Key.of(directory), FIRST_PAGE);
    while (true) {
      List<Row<Undo>> page =
          context.tx().scanAll(UndoLog.RECORDS, List.of(range), Visibility.SETTLED).get(0);
      for (Row<Undo> stored : page) {
        add(UndoLog.rootOf(stored), UndoLog.decode(stored));
      }
      if (page.size() < range.limit()) {
        endStay();
        return;
      }
      Row<Undo> last = page.get(page.size() - 1);
      Key skipTo = skipFrom(UndoLog.rootOf(last), UndoLog.decode(last));
      range =
          skipTo != null
              ? new Range(skipTo, null, FIRST_PAGE)
              : new Range(last.key().successor(), null, Math.min(PAGE, 2 * range.limit()));
    }
  }

  private void add(long root, LogRecord record) throws StoreException {
    RowChange change = record.change();
    if (change.row().table() != Tables.ENTRIES) {
      return;
    }
    long after =
        previous != null && previousRoot == root && previous.row().equals(change.row())
            ? previous.tag()
            : 0;
    previousRoot = root;
    previous = change;
    Inode inode = record.before(Tables.ENTRIES);
    if (stay != null && inode != null && after != 0 && stay.inode == inode.getId()) {
      after = stay.after;
    } else {
      endStay();
    }
    if (inode != null) {
      stay = new Stay(inode.getId(), inode.getType(), directory, root, after, change.tag());
      versions++;
    }
  }

  private void endStay() throws StoreException {
    if (stay != null) {
      visitor.visit(stay);
    }
    stay = null;
    versions = 0;
  }

  /** The key of the next undo record that can name another child; null if the very next one can. */
  private @Nullable Key skipFrom(long root, LogRecord last) throws StoreException {
    RowChange change = last.change();
    if (change.row().table() != Tables.ENTRIES) {
      // Directory entries sort first among one root's undo records, so go on to the next root.
      return Key.of(directory).add(root + 1);
    }
    Stay current = stay;
    long reader =
        current == null || versions < MANY_VERSIONS ? 0 : last.newestReader(context, root);
    if (current == null || reader == 0) {
      return null;
    }
    // The inode keeps its name at least until its location next changes.
    long until =
        new UndoLog(context.tx(), root)
            .firstSince(reader, List.of(Tables.PLACES.row(Key.of(current.inode))))
            .get(0)
            .map(moved -> moved.change().tag())
            .orElse(Long.MAX_VALUE);
    return until <= change.tag()
        ? null
        : UndoLog.recordKey(root, new RowChange(until, change.row()));
  }
}
