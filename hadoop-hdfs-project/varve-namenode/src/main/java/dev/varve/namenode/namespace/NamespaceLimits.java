package dev.varve.namenode.namespace;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;

import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.FSLimitException.MaxDirectoryItemsExceededException;
import org.apache.hadoop.hdfs.protocol.FSLimitException.PathComponentTooLongException;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;

/**
 * The settings for a new child: the longest name, the most items in a directory, and how a default
 * ACL is inherited.
 */
public final class NamespaceLimits {

  private final int maxComponentLength;
  private final int maxDirectoryItems;
  private final boolean defaultAclOverridesUmask;

  NamespaceLimits(Configuration conf) {
    int configured =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_MAX_COMPONENT_LENGTH_KEY,
            DFSConfigKeys.DFS_NAMENODE_MAX_COMPONENT_LENGTH_DEFAULT);
    maxComponentLength =
        configured <= 0 ? Inodes.MAX_NAME_BYTES : Math.min(configured, Inodes.MAX_NAME_BYTES);
    maxDirectoryItems =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_MAX_DIRECTORY_ITEMS_KEY,
            DFSConfigKeys.DFS_NAMENODE_MAX_DIRECTORY_ITEMS_DEFAULT);
    defaultAclOverridesUmask =
        conf.getBoolean(
            DFSConfigKeys.DFS_NAMENODE_POSIX_ACL_INHERITANCE_ENABLED_KEY,
            DFSConfigKeys.DFS_NAMENODE_POSIX_ACL_INHERITANCE_ENABLED_DEFAULT);
    checkArgument(
        maxDirectoryItems > 0,
        "%s must be positive",
        DFSConfigKeys.DFS_NAMENODE_MAX_DIRECTORY_ITEMS_KEY);
  }

  public void checkChildName(ResolvedInode directory, String name)
      throws PathComponentTooLongException {
    if (directory.id() == NamespaceTables.ROOT_INODE_ID && name.equals(ReservedPaths.RESERVED)) {
      throw new HadoopIllegalArgumentException(
          "File name \"" + name + "\" is reserved and cannot be created.");
    }
    checkName(directory, name);
  }

  /** Checks the name of a new child or snapshot. */
  public void checkName(ResolvedInode parent, String name) throws PathComponentTooLongException {
    if (name.equals(HdfsConstants.DOT_SNAPSHOT_DIR)) {
      throw new HadoopIllegalArgumentException("\"" + name + "\" is a reserved name.");
    }
    int length = name.getBytes(UTF_8).length;
    if (length > maxComponentLength) {
      throw new PathComponentTooLongException(maxComponentLength, length, parent.path(), name);
    }
  }

  /** Gives a new file or directory what it inherits of its parent's ACL. */
  Inode.Builder inheritAcl(ResolvedInode parent, Inode.Builder child, FsPermission asked) {
    Acl defaults = Acl.defaultAclOf(parent.inode());
    if (defaults.isEmpty() || child.getType() == InodeType.SYMLINK) {
      return child;
    }
    FsPermission mode =
        defaultAclOverridesUmask ? requireNonNullElse(asked.getUnmasked(), asked) : asked;
    return Acl.store(
        child.setMode(mode.toShort()),
        defaults.filteredBy(mode),
        child.getType() == InodeType.DIRECTORY ? defaults : Acl.NONE);
  }

  void checkDirectoryItems(ResolvedInode directory, int children)
      throws MaxDirectoryItemsExceededException {
    if (children > maxDirectoryItems) {
      throw new MaxDirectoryItemsExceededException(
          directory.path(), maxDirectoryItems, children - 1);
    }
  }
}
