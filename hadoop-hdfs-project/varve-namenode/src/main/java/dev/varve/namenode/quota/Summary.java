package dev.varve.namenode.quota;

import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.TreeWalk;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import java.io.IOException;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.permission.FsAction;

/** Computes a content summary, of both live usage and snapshot usage, by a walk without locks. */
public final class Summary {
  private static final RequiredAccess ACCESS =
      RequiredAccess.TRAVERSE.andDirectories(FsAction.READ_EXECUTE);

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
  private final KeptWalk past;
  private final Totals live = new Totals();
  private final Totals kept = new Totals();

  private Summary(Tree tree, Node top) {
    this.tree = tree;
    this.top = top;
    this.past = new KeptWalk(tree, top.id(), this::addKept);
  }

  /** Walks a subtree. The caller needs permission to list each of its live directories. */
  public static Summary of(Tree tree, Node top) throws IOException {
    Summary summary = new Summary(tree, top);
    TreeWalk.walk(tree, top, summary::visit);
    summary.past.finish();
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
    tree.permissions().checkInSubtree(top, node, ACCESS);
    Inode inode = node.inode();
    live.add(Usage.of(inode).under(node.storagePolicy()), inode.getType(), inode.getLength());
    if (node.view().equals(tree.live()) && !node.cover().isEmpty()) {
      past.visit(node);
    }
    return true;
  }

  private void addKept(Keepings.Kept found) {
    kept.add(found.usage(), found.type(), found.isDeleted() ? found.usage().length() : 0);
  }
}
