package dev.varve.namenode.ops.reports;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Lists;
import com.google.common.primitives.Ints;
import com.google.protobuf.ByteString;
import dev.varve.dal.StoreException;
import dev.varve.namenode.diff.Difference;
import dev.varve.namenode.diff.SnapshotDiffer;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.ops.cursors.DiffCursor;
import dev.varve.namenode.snapshot.SnapshotRootResolver;
import dev.varve.namenode.undolog.RowChange;
import java.io.IOException;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Cuts a diff into pages. A cursor names the snapshots by id, so any NameNode can continue from it,
 * and notices if one of the snapshots has been deleted.
 */
public final class DiffPager {
  private static final int MAX_BATCH_SIZE = 500;
  private static final int BATCHES_PER_PAGE = 40;

  /**
   * What is to be compared. An empty snapshot name stands for the current tree.
   *
   * @param comparesModificationTimes whether a new modification time is a difference by itself
   */
  public record Request(String path, String from, String to, boolean comparesModificationTimes) {}

  /**
   * One page of a diff.
   *
   * @param differences the differences from the earlier state to the later, whichever direction the
   *     client asked for
   * @param nextCursor the cursor of the next page; empty after the last page
   */
  public record DiffPage(
      List<Difference> differences, boolean isFromEarlier, ByteString nextCursor) {
    /** In Apache's order, and in the direction that was asked for. */
    public Stream<Difference> inRequestedDirection() {
      return differences.stream()
          .sorted(Difference.ORDER)
          .map(difference -> isFromEarlier ? difference : difference.reversed());
    }
  }

  private final boolean allowsDescendants;
  private final int entriesPerPage;

  public DiffPager(Configuration conf) {
    allowsDescendants =
        conf.getBoolean(
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_ALLOW_SNAP_ROOT_DESCENDANT,
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_ALLOW_SNAP_ROOT_DESCENDANT_DEFAULT);
    entriesPerPage =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_LISTING_LIMIT,
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_LISTING_LIMIT_DEFAULT);
    checkArgument(
        entriesPerPage > 0,
        "%s must be at least 1",
        DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_LISTING_LIMIT);
  }

  /** A page may exceed the limit by the few entries that its last change adds. */
  public DiffPage readPage(NamespaceReader reader, Request request, byte[] cursorBytes)
      throws IOException {
    ResolvedInode scope = SnapshotRootResolver.find(reader, request.path);
    if (!HdfsPath.parse(request.path).isLive()) {
      throw new SnapshotException("Cannot compare a path inside a snapshot: " + request.path);
    }
    reader.permissions().check(scope, RequiredAccess.onInode(FsAction.READ));
    DiffCursor cursor =
        cursorBytes.length == 0
            ? firstCursor(reader, scope, request)
            : Cursors.parse(DiffCursor.parser(), cursorBytes);
    Cursors.checkUndoLogPosition(cursor.getStripe(), cursor.getAfter());
    boolean isFromEarlier = cursor.getFrom() < cursor.getTo();
    if (cursor.getFrom() == cursor.getTo()) {
      return new DiffPage(List.of(), isFromEarlier, ByteString.EMPTY);
    }
    SnapshotDiffer differ = resume(reader, scope, request, cursor);
    reader.beginLongRead();
    SnapshotDiffer.Position reached =
        cursorBytes.length == 0
            ? differ.begin()
            : new SnapshotDiffer.Position(
                cursor.getStripe(), RowChange.fromBytes(cursor.getAfter()));
    for (int i = 0; i < BATCHES_PER_PAGE && !reached.isAtEnd(); i++) {
      int remaining = entriesPerPage - differ.entries().size();
      if (remaining > 0) {
        reached = differ.advance(reached, Ints.constrainToRange(remaining / 4, 1, MAX_BATCH_SIZE));
      }
    }
    RowChange after = reached.after();
    DiffCursor.Builder next =
        cursor.toBuilder()
            .setStripe(reached.partition())
            .setAfter(after == null ? ByteString.EMPTY : after.toBytes());
    return new DiffPage(
        differ.entries(),
        isFromEarlier,
        reached.isAtEnd() ? ByteString.EMPTY : next.build().toByteString());
  }

  private DiffCursor firstCursor(NamespaceReader reader, ResolvedInode scope, Request request)
      throws IOException {
    ResolvedInode root = snapshotRootOf(reader, scope, request);
    return DiffCursor.newBuilder()
        .setRoot(root.id())
        .setScope(scope.id())
        .setFrom(snapshotIdOf(reader, root, request.from))
        .setTo(snapshotIdOf(reader, root, request.to))
        .build();
  }

  /**
   * The nearest snapshot root at or above the scope that has both snapshots. If none has, returns
   * the nearest snapshot root, for the error message to name.
   */
  private ResolvedInode snapshotRootOf(NamespaceReader reader, ResolvedInode scope, Request request)
      throws IOException {
    List<ResolvedInode> roots =
        (allowsDescendants ? Lists.reverse(scope.pathInodes()) : List.of(scope))
            .stream().filter(node -> node.liveState().getSnapshottable()).toList();
    if (roots.isEmpty()) {
      throw new SnapshotException(
          (allowsDescendants
                  ? "Directory is neither snapshottable nor under a snap root: "
                  : "Directory is not a snapshottable directory: ")
              + scope.path());
    }
    for (ResolvedInode root : roots) {
      if (hasSnapshot(reader, root, request.from) && hasSnapshot(reader, root, request.to)) {
        return root;
      }
    }
    return roots.get(0);
  }

  private static SnapshotDiffer resume(
      NamespaceReader reader, ResolvedInode scope, Request request, DiffCursor cursor)
      throws IOException {
    ResolvedInode root =
        scope.pathInodes().stream()
            .filter(node -> node.id() == cursor.getRoot() && scope.id() == cursor.getScope())
            .findAny()
            .orElseThrow(
                () ->
                    new SnapshotException(request.path + " was moved or replaced during the diff"));
    boolean isFromEarlier = cursor.getFrom() < cursor.getTo();
    long laterId = Math.max(cursor.getFrom(), cursor.getTo());
    Snapshot earlier =
        existingSnapshot(
            reader,
            root,
            Math.min(cursor.getFrom(), cursor.getTo()),
            isFromEarlier ? request.from : request.to);
    Snapshot later = null;
    if (laterId == SnapshotDiffer.CURRENT_STATE_ID) {
      SubtreeFreezer.awaitNoneBeneath(reader, scope);
    } else {
      later = existingSnapshot(reader, root, laterId, isFromEarlier ? request.to : request.from);
    }
    return new SnapshotDiffer(
        reader, root, scope, earlier, later, request.comparesModificationTimes);
  }

  private static Snapshot existingSnapshot(
      NamespaceReader reader, ResolvedInode root, long id, String name) throws IOException {
    Snapshot snapshot = reader.catalog().byId(root.id(), id);
    if (snapshot == null) {
      throw new SnapshotException(
          "The snapshot %s of %s was deleted during the diff".formatted(name, root.path()));
    }
    return snapshot;
  }

  private static boolean hasSnapshot(NamespaceReader reader, ResolvedInode root, String name)
      throws StoreException {
    return name.isEmpty() || reader.catalog().byName(root.id(), name) != null;
  }

  private static long snapshotIdOf(NamespaceReader reader, ResolvedInode root, String name)
      throws IOException {
    if (name.isEmpty()) {
      return SnapshotDiffer.CURRENT_STATE_ID;
    }
    Snapshot snapshot = reader.catalog().byName(root.id(), name);
    if (snapshot == null) {
      throw new SnapshotException(
          "Cannot find the snapshot of directory %s with name %s".formatted(root.path(), name));
    }
    return snapshot.getId();
  }
}
