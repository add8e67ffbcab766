package dev.varve.namenode.namespace;

import com.google.common.collect.Lists;
import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.undolog.SnapshotCatalog;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/** Finds the inodes that allow snapshots, without walking the tree. */
public final class SnapshotRoots {
  /** Receives the inodes. */
  public interface Visitor {
    /** Returns whether to go on. */
    boolean visit(ResolvedInode root) throws IOException;
  }

  private static final int PAGE_SIZE = 200;

  private SnapshotRoots() {}

  /**
   * Visits the snapshottable inodes with ids above the given one, in the order of their ids. Some
   * may be in detached trees.
   */
  public static void visit(NamespaceReader reader, long after, Visitor visitor) throws IOException {
    visit(reader, after, false, visitor);
  }

  /** Like {@link #visit}, in fewer round trips for a visitor that is likely to see many. */
  public static void visitMany(NamespaceReader reader, Visitor visitor) throws IOException {
    visit(reader, 0, true, visitor);
  }

  private static void visit(NamespaceReader reader, long after, boolean readAhead, Visitor visitor)
      throws IOException {
    Key reached = SnapshotCatalog.snapshottableKey(after);
    List<Row<Empty>> page;
    do {
      page = reader.live().scan(SnapshotCatalog.SNAPSHOTTABLE, 0, reached, PAGE_SIZE);
      if (readAhead) {
        reader.prefetchInodes(Lists.transform(page, row -> row.key().columns().nextLong()));
      }
      for (Row<Empty> row : page) {
        reached = row.key();
        ResolvedInode root = reader.findById(reached.columns().nextLong());
        if (root != null && !visitor.visit(root)) {
          return;
        }
      }
    } while (page.size() == PAGE_SIZE);
  }

  /** Refuses the deletion of a locked inode if it, or anything beneath it, has snapshots. */
  public static void requireNoneWithin(NamespaceWriter namespace, ResolvedInode node)
      throws IOException {
    if (namespace.snapshotRootsWithin(node) == 0) {
      return;
    }
    visit(
        namespace.reader(),
        0,
        root -> {
          if (root.liveState().getSnapshotCount() > 0 && root.isWithin(node.id())) {
            throw new SnapshotException(
                "The %s %s cannot be deleted since %2$s is snapshottable and already has snapshots"
                    .formatted(root.isDirectory() ? "directory" : "file", root.path()));
          }
          return true;
        });
    throw new StoreException("The count of snapshot roots beneath " + node.path() + " is wrong");
  }
}
