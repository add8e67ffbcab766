package dev.varve.namenode.ops;

import static java.util.Objects.requireNonNull;

import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.fs.permission.FsCreateModes;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;

/** Creates inodes for the caller, and any missing directories above them. */
final class NewEntries {
  private static final int OWNER_WRITE_AND_SEARCH = 0300;

  private NewEntries() {}

  /**
   * Creates the path's missing ancestors, and returns its parent. The new directories always give
   * their owner write and execute permission.
   */
  static Node parentOf(Namespace namespace, Lookup lookup, FsPermission permission)
      throws IOException {
    Node parent = requireNonNull(lookup.ancestor());
    List<String> missing = lookup.missingNames();
    for (String name : missing.subList(0, Math.max(0, missing.size() - 1))) {
      parent = directory(namespace, parent, name, widened(permission));
    }
    return parent;
  }

  static Node directory(Namespace namespace, Node parent, String name, FsPermission permission)
      throws IOException {
    return add(namespace, parent, name, namespace.childOf(parent, InodeType.DIRECTORY, permission));
  }

  static Node add(Namespace namespace, Node parent, String name, Inode.Builder inode)
      throws IOException {
    namespace.admit(parent, name);
    return namespace.create(parent, name, inode.setModificationTime(namespace.now()));
  }

  private static FsPermission widened(FsPermission permission) {
    FsPermission widened =
        new FsPermission((short) ((permission.toShort() & 0777) | OWNER_WRITE_AND_SEARCH));
    return permission.getUnmasked() == null
        ? widened
        : FsCreateModes.create(widened, permission.getUnmasked());
  }

  /** Refuses a path that is longer or deeper than Apache HDFS allows. */
  static void checkLength(String src) throws IOException {
    if (src.length() > HdfsServerConstants.MAX_PATH_LENGTH
        || HdfsPath.parse(src).depth() > HdfsServerConstants.MAX_PATH_DEPTH) {
      throw new IOException(
          "Pathname too long. Limit %d characters, %d levels."
              .formatted(HdfsServerConstants.MAX_PATH_LENGTH, HdfsServerConstants.MAX_PATH_DEPTH));
    }
  }
}
