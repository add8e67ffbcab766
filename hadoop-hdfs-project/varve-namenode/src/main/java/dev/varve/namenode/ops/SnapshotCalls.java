package dev.varve.namenode.ops;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Strings;
import com.google.common.primitives.Ints;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.snapshot.OpenFileCapture;
import dev.varve.namenode.snapshot.Snapshots;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashSet;
import java.util.List;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.hdfs.protocol.SnapshotStatus;
import org.apache.hadoop.hdfs.protocol.SnapshottableDirectoryStatus;
import org.jspecify.annotations.Nullable;

/**
 * The calls with which stock clients manage snapshots. Unlike in Apache HDFS, a snapshot root may
 * be a file, or lie within another snapshot root.
 */
public final class SnapshotCalls {

  private static final int PAGE = 1_000;
  private static final int MOST_ROOTS_LISTED = 100_000;

  private final Operations operations;
  private final Snapshots snapshots;

  public SnapshotCalls(Operations operations, Snapshots snapshots) {
    this.operations = operations;
    this.snapshots = snapshots;
  }

  public void allowSnapshot(String root) throws IOException {
    operations.once(
        Call.of("allowSnapshot", "allow snapshot for", root),
        namespace -> {
          namespace.permissions().checkSuperuser("allowSnapshot");
          Snapshots.allow(namespace, Roots.lock(namespace, root));
        });
  }

  public void disallowSnapshot(String root) throws IOException {
    operations.once(
        Call.of("disallowSnapshot", "disallow snapshot for", root),
        namespace -> {
          namespace.permissions().checkSuperuser("disallowSnapshot");
          Snapshots.disallow(namespace, Roots.lock(namespace, root));
        });
  }

  public String createSnapshot(String root, @Nullable String name) throws IOException {
    return create(root, name, false);
  }

  public void deleteSnapshot(String root, String name) throws IOException {
    delete(root, List.of(name));
  }

  public void renameSnapshot(String root, String oldName, String newName) throws IOException {
    operations.once(
        new Call(
            "renameSnapshot",
            "rename snapshot",
            Roots.pathOf(root, oldName),
            Roots.pathOf(root, newName)),
        namespace -> Snapshots.rename(namespace, Roots.lockOwn(namespace, root), oldName, newName));
  }

  /**
   * Lists the deepest first, because a client takes the first directory that contains a path for
   * that path's snapshot root.
   */
  public SnapshottableDirectoryStatus @Nullable [] getSnapshottableDirListing() throws IOException {
    List<SnapshottableDirectoryStatus> roots =
        operations.read(
            Call.of("listSnapshottableDirectory", ""),
            tree -> {
              List<SnapshottableDirectoryStatus> found = new ArrayList<>();
              SnapshotRoots.visit(
                  tree,
                  0,
                  root -> {
                    if (root.isInTree()
                        && (tree.caller().isSuperuser() || tree.caller().owns(root.inode()))) {
                      found.add(describe(root));
                    }
                    if (found.size() > MOST_ROOTS_LISTED) {
                      throw new IOException(
                          "More than "
                              + MOST_ROOTS_LISTED
                              + " directories allow snapshots: use hdfs dfsadmin -snapshot list");
                    }
                    return true;
                  });
              return found;
            });
    roots.sort(
        Comparator.<SnapshottableDirectoryStatus>comparingInt(root -> -root.getFullPath().depth())
            .thenComparing(SnapshottableDirectoryStatus::getFullPath));
    return roots.isEmpty() ? null : roots.toArray(SnapshottableDirectoryStatus[]::new);
  }

  public SnapshotStatus[] getSnapshotListing(String path) throws IOException {
    return operations.read(
        Call.of("listSnapshots", path),
        tree -> {
          Node root = tree.look(path, Intent.TARGET).existing(Roots.MISSING);
          tree.permissions().check(root, RequiredAccess.onInode(FsAction.READ));
          Snapshots.requireSnapshottable(root);
          tree.expectSameSnapshots(root);
          List<SnapshotStatus> found = new ArrayList<>();
          List<Snapshot> page = List.of();
          do {
            page =
                tree.catalog()
                    .afterName(
                        root.id(), page.isEmpty() ? "" : page.get(page.size() - 1).getName(), PAGE);
            for (Snapshot snapshot : page) {
              found.add(
                  new SnapshotStatus(
                      Statuses.ofSnapshot(tree, root, snapshot),
                      Ints.saturatedCast(snapshot.getId()),
                      false,
                      root.path().getBytes(UTF_8)));
            }
          } while (page.size() == PAGE);
          return found.toArray(SnapshotStatus[]::new);
        });
  }

  /** Returns the snapshot's path. */
  String create(String path, @Nullable String name, boolean allow) throws IOException {
    NewEntries.checkLength(path);
    Call call = Call.of("createSnapshot", "create snapshot for", path);
    OpenFileCapture capture = operations.newOpenFileCapture();
    return operations.once(
        name == null ? call : call.to(Roots.pathOf(path, name)),
        Answer.TEXT,
        namespace -> {
          Node root = allow ? Roots.lockAndAllow(namespace, path) : Roots.lockOwn(namespace, path);
          String chosen =
              Strings.isNullOrEmpty(name) ? Snapshots.freshName(namespace, root, "s") : name;
          capture.take(namespace, root, () -> snapshots.take(namespace, root, chosen));

          return Roots.pathOf(root.path(), chosen);
        });
  }

  void delete(String path, List<String> names) throws IOException {
    Roots.checkSnapshotCount(names);
    operations.once(
        Call.of("deleteSnapshot", "delete snapshot", Roots.pathOf(path, String.join(",", names))),
        namespace -> {
          Node root = Roots.lockOwn(namespace, path);
          Snapshots.requireSnapshottable(root);
          List<Snapshot> doomed = new ArrayList<>();
          for (String name : new LinkedHashSet<>(names)) {
            Snapshot snapshot = namespace.tree().catalog().byName(root.id(), name);
            if (snapshot == null) {
              throw new SnapshotException(
                  "Cannot delete snapshot %s from path %s: the snapshot does not exist."
                      .formatted(name, root.path()));
            }
            doomed.add(snapshot);
          }
          snapshots.delete(namespace, root, doomed);
        });
  }

  private SnapshottableDirectoryStatus describe(Node root) throws StoreException {
    Node parent = root.parent();
    HdfsFileStatus status = Statuses.of(root).path(root.name().getBytes(UTF_8)).build();
    return new SnapshottableDirectoryStatus(
        status,
        root.live().getSnapshotCount(),
        snapshots.mostPerRoot(),
        parent == null ? new byte[0] : parent.path().getBytes(UTF_8));
  }
}
