package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Lists;
import com.google.common.primitives.Ints;
import com.google.protobuf.ByteString;
import dev.varve.dal.StoreException;
import dev.varve.namenode.diff.Diff;
import dev.varve.namenode.diff.Difference;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.ops.cursors.DiffCursor;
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
final class DiffPages {
  private static final int BATCH = 500;
  private static final int BATCHES_PER_PAGE = 40;

  /**
   * What is to be compared. An empty snapshot name stands for the current tree.
   *
   * @param timesCount whether a new modification time is a difference by itself
   */
  record Request(String path, String from, String to, boolean timesCount) {}

  /**
   * One page of a diff.
   *
   * @param forwards the differences from the earlier state to the later, whichever direction the
   *     client asked for
   * @param next the cursor of the next page; empty after the last page
   */
  record Lines(List<Difference> forwards, boolean isFromEarlier, ByteString next) {
    /** In Apache's order, and in the direction that was asked for. */
    Stream<Difference> asRequested() {
      return forwards.stream()
          .sorted(Difference.ORDER)
          .map(line -> isFromEarlier ? line : line.reversed());
    }
  }

  private final boolean allowsDescendants;
  private final int linesPerPage;

  DiffPages(Configuration conf) {
    allowsDescendants =
        conf.getBoolean(
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_ALLOW_SNAP_ROOT_DESCENDANT,
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_ALLOW_SNAP_ROOT_DESCENDANT_DEFAULT);
    linesPerPage =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_LISTING_LIMIT,
            DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_LISTING_LIMIT_DEFAULT);
    checkArgument(
        linesPerPage > 0,
        "%s must be at least 1",
        DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_LISTING_LIMIT);
  }

  /** A page may exceed the limit by the few entries that its last change adds. */
  Lines page(Tree tree, Request request, byte[] position) throws IOException {
    Node scope = Roots.find(tree, request.path);
    if (!HdfsPath.parse(request.path).isLive()) {
      throw new SnapshotException("Cannot compare a path inside a snapshot: " + request.path);
    }
    tree.permissions().check(scope, RequiredAccess.onInode(FsAction.READ));
    DiffCursor cursor =
        position.length == 0
            ? start(tree, scope, request)
            : Cursors.parse(DiffCursor.parser(), position);
    Cursors.checkPlaceInLog(cursor.getStripe(), cursor.getAfter());
    boolean isFromEarlier = cursor.getFrom() < cursor.getTo();
    if (cursor.getFrom() == cursor.getTo()) {
      return new Lines(List.of(), isFromEarlier, ByteString.EMPTY);
    }
    Diff diff = resume(tree, scope, request, cursor);
    tree.beginLongRead();
    Diff.Position reached =
        position.length == 0
            ? diff.begin()
            : new Diff.Position(cursor.getStripe(), RowChange.fromBytes(cursor.getAfter()));
    for (int i = 0; i < BATCHES_PER_PAGE && !reached.isAtEnd(); i++) {
      int room = linesPerPage - diff.found().size();
      if (room > 0) {
        reached = diff.advance(reached, Ints.constrainToRange(room / 4, 1, BATCH));
      }
    }
    RowChange after = reached.after();
    DiffCursor.Builder next =
        cursor.toBuilder()
            .setStripe(reached.stripe())
            .setAfter(after == null ? ByteString.EMPTY : after.toBytes());
    return new Lines(
        diff.found(),
        isFromEarlier,
        reached.isAtEnd() ? ByteString.EMPTY : next.build().toByteString());
  }

  private DiffCursor start(Tree tree, Node scope, Request request) throws IOException {
    Node root = rootOf(tree, scope, request);
    return DiffCursor.newBuilder()
        .setRoot(root.id())
        .setScope(scope.id())
        .setFrom(idOf(tree, root, request.from))
        .setTo(idOf(tree, root, request.to))
        .build();
  }

  /**
   * The nearest snapshot root at or above the scope that has both snapshots. If none has, returns
   * the nearest snapshot root, for the error message to name.
   */
  private Node rootOf(Tree tree, Node scope, Request request) throws IOException {
    List<Node> roots =
        (allowsDescendants ? Lists.reverse(scope.lineage()) : List.of(scope))
            .stream().filter(node -> node.live().getSnapshottable()).toList();
    if (roots.isEmpty()) {
      throw new SnapshotException(
          (allowsDescendants
                  ? "Directory is neither snapshottable nor under a snap root: "
                  : "Directory is not a snapshottable directory: ")
              + scope.path());
    }
    for (Node root : roots) {
      if (has(tree, root, request.from) && has(tree, root, request.to)) {
        return root;
      }
    }
    return roots.get(0);
  }

  private static Diff resume(Tree tree, Node scope, Request request, DiffCursor cursor)
      throws IOException {
    Node root =
        scope.lineage().stream()
            .filter(node -> node.id() == cursor.getRoot() && scope.id() == cursor.getScope())
            .findAny()
            .orElseThrow(
                () ->
                    new SnapshotException(request.path + " was moved or replaced during the diff"));
    boolean isFromEarlier = cursor.getFrom() < cursor.getTo();
    long laterId = Math.max(cursor.getFrom(), cursor.getTo());
    Snapshot earlier =
        stillThere(
            tree,
            root,
            Math.min(cursor.getFrom(), cursor.getTo()),
            isFromEarlier ? request.from : request.to);
    Snapshot later = null;
    if (laterId == Diff.PRESENT) {
      Freezes.awaitNoneBeneath(tree, scope);
    } else {
      later = stillThere(tree, root, laterId, isFromEarlier ? request.to : request.from);
    }
    return new Diff(tree, root, scope, earlier, later, request.timesCount);
  }

  private static Snapshot stillThere(Tree tree, Node root, long id, String name)
      throws IOException {
    Snapshot snapshot = tree.catalog().byId(root.id(), id);
    if (snapshot == null) {
      throw new SnapshotException(
          "The snapshot %s of %s was deleted during the diff".formatted(name, root.path()));
    }
    return snapshot;
  }

  private static boolean has(Tree tree, Node root, String name) throws StoreException {
    return name.isEmpty() || tree.catalog().byName(root.id(), name) != null;
  }

  private static long idOf(Tree tree, Node root, String name) throws IOException {
    if (name.isEmpty()) {
      return Diff.PRESENT;
    }
    Snapshot snapshot = tree.catalog().byName(root.id(), name);
    if (snapshot == null) {
      throw new SnapshotException(
          "Cannot find the snapshot of directory %s with name %s".formatted(root.path(), name));
    }
    return snapshot.getId();
  }
}
