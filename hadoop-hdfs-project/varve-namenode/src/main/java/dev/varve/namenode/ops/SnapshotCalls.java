package dev.varve.namenode.ops;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Strings;
import com.google.common.primitives.Ints;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.ops.runner.ResultCodec;
import dev.varve.namenode.snapshot.OpenFileCapture;
import dev.varve.namenode.snapshot.SnapshotManager;
import dev.varve.namenode.snapshot.SnapshotRootResolver;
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

  private static final int PAGE_SIZE = 1_000;
  private static final int MAX_ROOTS_LISTED = 100_000;

  private final CallRunner callRunner;
  private final SnapshotManager snapshotManager;

  public SnapshotCalls(CallRunner callRunner, SnapshotManager snapshotManager) {
    this.callRunner = callRunner;
    this.snapshotManager = snapshotManager;
  }

  public void allowSnapshot(String root) throws IOException {
    callRunner.writeAtMostOnce(
        Call.of("allowSnapshot", "allow snapshot for", root),
        namespace -> {
          namespace.permissions().checkSuperuser("allowSnapshot");
          SnapshotManager.allow(namespace, SnapshotRootResolver.lock(namespace, root));
        });
  }

  public void disallowSnapshot(String root) throws IOException {
    callRunner.writeAtMostOnce(
        Call.of("disallowSnapshot", "disallow snapshot for", root),
        namespace -> {
          namespace.permissions().checkSuperuser("disallowSnapshot");
          SnapshotManager.disallow(namespace, SnapshotRootResolver.lock(namespace, root));
        });
  }

  public String createSnapshot(String root, @Nullable String name) throws IOException {
    return create(root, name, false);
  }

  public void deleteSnapshot(String root, String name) throws IOException {
    delete(root, List.of(name));
  }

  public void renameSnapshot(String root, String oldName, String newName) throws IOException {
    callRunner.writeAtMostOnce(
        new Call(
            "renameSnapshot",
            "rename snapshot",
            SnapshotRootResolver.snapshotPath(root, oldName),
            SnapshotRootResolver.snapshotPath(root, newName)),
        namespace ->
            SnapshotManager.rename(
                namespace, SnapshotRootResolver.lockAsOwner(namespace, root), oldName, newName));
  }

  /**
   * Lists the deepest first, because a client takes the first directory that contains a path for
   * that path's snapshot root.
   */
  public SnapshottableDirectoryStatus @Nullable [] getSnapshottableDirListing() throws IOException {
    List<SnapshottableDirectoryStatus> roots =
        callRunner.read(
            Call.of("listSnapshottableDirectory", ""),
            reader -> {
              List<SnapshottableDirectoryStatus> found = new ArrayList<>();
              SnapshotRoots.visit(
                  reader,
                  0,
                  root -> {
                    if (root.hasPath()
                        && (reader.caller().isSuperuser() || reader.caller().owns(root.inode()))) {
                      found.add(toStatus(root));
                    }
                    if (found.size() > MAX_ROOTS_LISTED) {
                      throw new IOException(
                          "More than "
                              + MAX_ROOTS_LISTED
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
    return callRunner.read(
        Call.of("listSnapshots", path),
        reader -> {
          ResolvedInode root =
              reader
                  .resolve(path, ResolveMode.FOLLOW_LINK)
                  .existingInode(SnapshotRootResolver.NOT_FOUND_PREFIX);
          reader.permissions().check(root, RequiredAccess.onInode(FsAction.READ));
          SnapshotManager.requireSnapshottable(root);
          reader.expectSameSnapshots(root);
          List<SnapshotStatus> found = new ArrayList<>();
          List<Snapshot> page = List.of();
          do {
            page =
                reader
                    .catalog()
                    .listAfterName(
                        root.id(),
                        page.isEmpty() ? "" : page.get(page.size() - 1).getName(),
                        PAGE_SIZE);
            for (Snapshot snapshot : page) {
              found.add(
                  new SnapshotStatus(
                      FileStatuses.ofSnapshot(reader, root, snapshot),
                      Ints.saturatedCast(snapshot.getId()),
                      false,
                      root.path().getBytes(UTF_8)));
            }
          } while (page.size() == PAGE_SIZE);
          return found.toArray(SnapshotStatus[]::new);
        });
  }

  /** Returns the snapshot's path. */
  String create(String path, @Nullable String name, boolean allow) throws IOException {
    InodeCreator.checkPathLength(path);
    Call call = Call.of("createSnapshot", "create snapshot for", path);
    OpenFileCapture capture = callRunner.newOpenFileCapture();
    return callRunner.writeAtMostOnce(
        name == null ? call : call.withDestination(SnapshotRootResolver.snapshotPath(path, name)),
        ResultCodec.STRING,
        namespace -> {
          ResolvedInode root =
              allow
                  ? SnapshotRootResolver.lockAndAllowSnapshots(namespace, path)
                  : SnapshotRootResolver.lockAsOwner(namespace, path);
          String chosen =
              Strings.isNullOrEmpty(name)
                  ? SnapshotManager.generateName(namespace, root, "s")
                  : name;
          capture.takeSnapshot(
              namespace, root, () -> snapshotManager.take(namespace, root, chosen));

          return SnapshotRootResolver.snapshotPath(root.path(), chosen);
        });
  }

  void delete(String path, List<String> names) throws IOException {
    SnapshotRootResolver.checkSnapshotCount(names);
    callRunner.writeAtMostOnce(
        Call.of(
            "deleteSnapshot",
            "delete snapshot",
            SnapshotRootResolver.snapshotPath(path, String.join(",", names))),
        namespace -> {
          ResolvedInode root = SnapshotRootResolver.lockAsOwner(namespace, path);
          SnapshotManager.requireSnapshottable(root);
          List<Snapshot> toDelete = new ArrayList<>();
          for (String name : new LinkedHashSet<>(names)) {
            Snapshot snapshot = namespace.reader().catalog().byName(root.id(), name);
            if (snapshot == null) {
              throw new SnapshotException(
                  "Cannot delete snapshot %s from path %s: the snapshot does not exist."
                      .formatted(name, root.path()));
            }
            toDelete.add(snapshot);
          }
          snapshotManager.delete(namespace, root, toDelete);
        });
  }

  private SnapshottableDirectoryStatus toStatus(ResolvedInode root) throws StoreException {
    ResolvedInode parent = root.parent();
    HdfsFileStatus status = FileStatuses.of(root).path(root.name().getBytes(UTF_8)).build();
    return new SnapshottableDirectoryStatus(
        status,
        root.liveState().getSnapshotCount(),
        snapshotManager.maxPerRoot(),
        parent == null ? new byte[0] : parent.path().getBytes(UTF_8));
  }
}
