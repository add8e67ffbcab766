package dev.varve.namenode.quota;

import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.TreeWalk;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.permission.FsAction;

/**
 * Adds up a subtree, and what only snapshots keep of it, by a walk without locks. It remembers the
 * id of each inode that has changed since a snapshot, and nothing of the others.
 */
public final class Summary {
  private static final int PAGE = 500;

  private static final class Totals {
    Usage usage = Usage.NONE;
    long directories;
    long length;

    void add(Usage more, InodeType type, long moreLength) {
      usage = usage.plus(more);
      directories += type == InodeType.DIRECTORY ? 1 : 0;
      length += moreLength;
    }

    long files() {
      return usage.names() - directories;
    }
  }

  private final Tree tree;
  private final Node top;
  private final Keepings keepings;
  private final Totals live = new Totals();
  private final Totals kept = new Totals();
  private final Set<Long> seen = new HashSet<>();

  /** Directories that a snapshot may have beneath the top, and whose past is still to be read. */
  private final Deque<Long> former = new ArrayDeque<>();

  private Summary(Tree tree, Node top) {
    this.tree = tree;
    this.top = top;
    this.keepings = new Keepings(tree);
  }

  /** The caller must be able to list every directory that exists now. */
  public static Summary of(Tree tree, Node top) throws IOException {
    Summary summary = new Summary(tree, top);
    TreeWalk.walk(tree, top, summary::visit);
    return summary;
  }

  public Usage total() {
    return live.usage.plus(kept.usage);
  }

  public ContentSummary toContentSummary() {
    ContentSummary.Builder report =
        new ContentSummary.Builder()
            .fileCount(live.files() + kept.files())
            .directoryCount(live.directories + kept.directories)
            .length(live.length + kept.length)
            .snapshotFileCount(kept.files())
            .snapshotDirectoryCount(kept.directories)
            .snapshotLength(kept.length)
            .snapshotSpaceConsumed(kept.usage.space())
            .erasureCodingPolicy(top.isFile() ? "Replicated" : "");
    QuotaLimits.report(top.inode(), total(), report);
    return report.build();
  }

  private boolean visit(Node node) throws IOException {
    if (node.isDirectory()) {
      tree.caller().require(node, FsAction.READ_EXECUTE);
    }
    Inode inode = node.inode();
    live.add(Usage.of(inode).under(node.storagePolicy()), inode.getType(), inode.getLength());
    if (node.view().equals(tree.live()) && !node.cover().isEmpty()) {
      if (node.isDirectory()) {
        readPast(node.id());
      } else if (node.id() == top.id() || node.live().getSnapshotCount() > 0) {
        consider(inode);
      }
      while (!former.isEmpty()) {
        readFormer(former.pop());
      }
    }
    return true;
  }

  /** Whatever is kept has changed, so the directory in which it was has a record of its entry. */
  private void readPast(long directory) throws StoreException {
    UndoLog.forEachPage(
        tree.tx(),
        directory,
        Tables.ENTRIES,
        PAGE,
        (root, records) -> {
          for (LogRecord record : records) {
            Inode then = record.before(Tables.ENTRIES);
            if (then != null) {
              consider(then);
            }
          }
        });
  }

  private void readFormer(long directory) throws StoreException {
    Node now = tree.afresh().find(directory);
    if (now != null && now.isWithin(top.id())) {
      return;
    }
    readPast(directory);
    List<Row<Inode>> page = List.of();
    while (now != null) {
      page =
          tree.live()
              .scan(
                  Tables.ENTRIES,
                  directory,
                  page.isEmpty() ? null : page.get(page.size() - 1).key(),
                  PAGE);
      for (Row<Inode> child : page) {
        if (child.value().getType() == InodeType.DIRECTORY || !now.isInTree()) {
          consider(child.value());
        }
      }
      if (page.size() < PAGE) {
        return;
      }
    }
  }

  private void consider(Inode inode) throws StoreException {
    if (!seen.add(inode.getId())) {
      return;
    }
    if (inode.getType() == InodeType.DIRECTORY) {
      former.push(inode.getId());
    }
    Node now = tree.afresh().find(inode.getId());
    Keepings.Kept found =
        now == null || now.isInTree() ? keepings.of(inode.getId()) : keepings.ofHidden(now);
    if (found != null && found.within().contains(top.id())) {
      kept.add(found.usage(), found.type(), found.isDeleted() ? found.usage().length() : 0);
    }
  }
}
