package dev.varve.namenode.ops;

import static java.util.Objects.requireNonNull;

import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.fs.permission.FsCreateModes;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;

/** Creates inodes for the caller, and any missing directories above them. */
final class InodeCreator {
  private static final int OWNER_WRITE_EXECUTE = 0300;

  private InodeCreator() {}

  /**
   * Creates the path's missing ancestors, and returns its parent. The new directories always give
   * their owner write and execute permission.
   */
  static ResolvedInode createAncestors(
      NamespaceWriter namespace, InodesInPath resolved, FsPermission permission)
      throws IOException {
    ResolvedInode parent = requireNonNull(resolved.ancestor());
    List<String> missing = resolved.missingNames();
    for (String name : missing.subList(0, Math.max(0, missing.size() - 1))) {
      parent = createDirectory(namespace, parent, name, withOwnerWriteExecute(permission));
    }
    return parent;
  }

  static ResolvedInode createDirectory(
      NamespaceWriter namespace, ResolvedInode parent, String name, FsPermission permission)
      throws IOException {
    return createInode(
        namespace, parent, name, namespace.newChildOf(parent, InodeType.DIRECTORY, permission));
  }

  static ResolvedInode createInode(
      NamespaceWriter namespace, ResolvedInode parent, String name, Inode.Builder inode)
      throws IOException {
    namespace.prepareNewChild(parent, name);
    return namespace.create(parent, name, inode.setModificationTime(namespace.now()));
  }

  private static FsPermission withOwnerWriteExecute(FsPermission permission) {
    FsPermission widened =
        new FsPermission((short) ((permission.toShort() & 0777) | OWNER_WRITE_EXECUTE));
    return permission.getUnmasked() == null
        ? widened
        : FsCreateModes.create(widened, permission.getUnmasked());
  }

  /** Refuses a path that is longer or deeper than Apache HDFS allows. */
  static void checkPathLength(String src) throws IOException {
    if (src.length() > HdfsServerConstants.MAX_PATH_LENGTH
        || HdfsPath.parse(src).depth() > HdfsServerConstants.MAX_PATH_DEPTH) {
      throw new IOException(
          "Pathname too long. Limit %d characters, %d levels."
              .formatted(HdfsServerConstants.MAX_PATH_LENGTH, HdfsServerConstants.MAX_PATH_DEPTH));
    }
  }
}
