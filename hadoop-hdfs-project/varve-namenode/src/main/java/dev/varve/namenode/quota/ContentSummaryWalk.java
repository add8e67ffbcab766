package dev.varve.namenode.quota;

import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.TreeWalk;
import java.io.IOException;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.permission.FsAction;

/** Computes a content summary, of both live usage and snapshot usage, by a walk without locks. */
public final class ContentSummaryWalk {
  private static final RequiredAccess ACCESS =
      RequiredAccess.TRAVERSE.andDirectories(FsAction.READ_EXECUTE);

  private static final class Totals {
    QuotaCounts usage = QuotaCounts.NONE;
    long directories;
    long length;

    void add(QuotaCounts more, InodeType type, long moreLength) {
      usage = usage.plus(more);
      directories += type == InodeType.DIRECTORY ? 1 : 0;
      length += moreLength;
    }

    long files() {
      return usage.names() - directories;
    }
  }

  private final NamespaceReader reader;
  private final ResolvedInode top;
  private final SnapshotUsageWalk snapshotWalk;
  private final Totals live = new Totals();
  private final Totals snapshotOnly = new Totals();

  private ContentSummaryWalk(NamespaceReader reader, ResolvedInode top) {
    this.reader = reader;
    this.top = top;
    this.snapshotWalk = new SnapshotUsageWalk(reader, top.id(), this::addSnapshotUsage);
  }

  /** Walks a subtree. The caller needs permission to list each of its live directories. */
  public static ContentSummaryWalk of(NamespaceReader reader, ResolvedInode top)
      throws IOException {
    ContentSummaryWalk summary = new ContentSummaryWalk(reader, top);
    TreeWalk.walk(reader, top, summary::visit);
    summary.snapshotWalk.finish();
    return summary;
  }

  public QuotaCounts total() {
    return live.usage.plus(snapshotOnly.usage);
  }

  public ContentSummary toContentSummary() {
    ContentSummary.Builder report =
        new ContentSummary.Builder()
            .fileCount(live.files() + snapshotOnly.files())
            .directoryCount(live.directories + snapshotOnly.directories)
            .length(live.length + snapshotOnly.length)
            .snapshotFileCount(snapshotOnly.files())
            .snapshotDirectoryCount(snapshotOnly.directories)
            .snapshotLength(snapshotOnly.length)
            .snapshotSpaceConsumed(snapshotOnly.usage.space())
            .erasureCodingPolicy(top.isFile() ? "Replicated" : "");
    QuotaLimits.addToReport(top.inode(), total(), report);
    return report.build();
  }

  private boolean visit(ResolvedInode node) throws IOException {
    reader.permissions().checkInSubtree(top, node, ACCESS);
    Inode inode = node.inode();
    live.add(
        QuotaCounts.of(inode).withDefaultPolicy(node.storagePolicy()),
        inode.getType(),
        inode.getLength());
    if (node.view().equals(reader.live()) && !node.containingSnapshots().isEmpty()) {
      snapshotWalk.visit(node);
    }
    return true;
  }

  private void addSnapshotUsage(SnapshotUsage.InodeUsage found) {
    snapshotOnly.add(found.usage(), found.type(), found.isDeleted() ? found.usage().length() : 0);
  }
}
