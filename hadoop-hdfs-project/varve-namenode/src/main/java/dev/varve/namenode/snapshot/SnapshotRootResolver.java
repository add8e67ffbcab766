package dev.varve.namenode.snapshot;

import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;

/** Finds and locks the snapshot root that a call names. */
public final class SnapshotRootResolver {
  public static final String NOT_FOUND_PREFIX = "Directory does not exist: ";

  private static final int MAX_SNAPSHOTS_NAMED = 1_000;

  private SnapshotRootResolver() {}

  /**
   * Finds a snapshot root without locking it. Makes the call wait if an ancestor is being rolled
   * back: reads beneath that ancestor are served from its snapshot, which does not record the
   * snapshots of nested roots.
   */
  public static ResolvedInode find(NamespaceReader reader, String path) throws IOException {
    ResolvedInode root =
        reader.resolve(path, ResolveMode.FOLLOW_LINK).existingInode(NOT_FOUND_PREFIX);
    for (ResolvedInode above = root.parent(); above != null; above = above.parent()) {
      if (above.liveState().getRestoring() != 0) {
        throw new FrozenException(above.liveState().getFrozenBy());
      }
    }
    return root;
  }

  /**
   * Like {@link #lockAsOwner}, and makes the inode snapshottable if it is not, which takes a
   * superuser.
   */
  public static ResolvedInode lockAndAllowSnapshots(NamespaceWriter namespace, String path)
      throws IOException {
    ResolvedInode root = lockAsOwner(namespace, path);
    if (!root.liveState().getSnapshottable()) {
      namespace.permissions().checkSuperuser("allowSnapshot");
      SnapshotManager.allow(namespace, root);
    }
    return root;
  }

  public static ResolvedInode lock(NamespaceWriter namespace, String path) throws IOException {
    return namespace.lock().path(path, ResolveMode.FOLLOW_LINK).existingInode(NOT_FOUND_PREFIX);
  }

  /** Locks a snapshot root, and checks that the caller owns it. */
  public static ResolvedInode lockAsOwner(NamespaceWriter namespace, String path)
      throws IOException {
    ResolvedInode root = lock(namespace, path);
    namespace.permissions().check(root, RequiredAccess.OWNER);
    return root;
  }

  /** Returns {@code ROOT/.snapshot/NAME}. */
  public static String snapshotPath(String root, String name) {
    return root + (root.endsWith("/") ? "" : "/") + HdfsConstants.DOT_SNAPSHOT_DIR + "/" + name;
  }

  /** Limits how many snapshots one call may delete, or ask the reclaimable space of. */
  public static void checkSnapshotCount(List<String> names) {
    if (names.isEmpty() || names.size() > MAX_SNAPSHOTS_NAMED) {
      throw new HadoopIllegalArgumentException(
          "Name from 1 to " + MAX_SNAPSHOTS_NAMED + " snapshots to delete");
    }
  }
}
