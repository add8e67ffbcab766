package dev.varve.namenode.namespace;

import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.fs.ParentNotDirectoryException;
import org.apache.hadoop.fs.PathIsNotDirectoryException;
import org.apache.hadoop.hdfs.protocol.UnresolvedPathException;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/**
 * The result of resolving a path, like Apache's {@code INodesInPath}: the last inode that exists
 * along it, and the components that are missing after that.
 */
public final class Lookup {
  /** A message prefix for {@link #existing(String)}. */
  public static final String CANNOT_FIND = "cannot find ";

  private final HdfsPath path;
  private final Node nearest;
  private final int missing;

  Lookup(HdfsPath path, Node nearest, int missing) {
    this.path = path;
    this.nearest = nearest;
    this.missing = missing;
  }

  public HdfsPath path() {
    return path;
  }

  /** The inode at the path, if there is one. */
  public @Nullable Node found() {
    return missing == 0 ? nearest : null;
  }

  /** The last inode that exists along the path. */
  public Node nearest() {
    return nearest;
  }

  /** The last inode that exists above the path's own name; null for the root. */
  public @Nullable Node ancestor() {
    return missing == 0 ? nearest.parent() : nearest;
  }

  /** The parent of the path's last component, if that parent exists. */
  public @Nullable Node parent() {
    return missing <= 1 ? ancestor() : null;
  }

  public Node existingParent() throws FileNotFoundException {
    Node parent = parent();
    if (parent == null) {
      throw new FileNotFoundException("Parent directory doesn't exist: " + path.parent());
    }
    return parent;
  }

  /** The components after {@link #nearest}, which do not exist. */
  public List<String> missingNames() {
    return path.names().subList(path.depth() - missing, path.depth());
  }

  /** Whether the path names the {@code .snapshot} directory of {@link #nearest}. */
  public boolean isSnapshotDirectory() {
    return missing == 1 && path.liveDepth() == path.depth() - 1;
  }

  public Node existing() throws FileNotFoundException {
    return existing("Directory/File does not exist ");
  }

  /**
   * The inode at the path. If there is none, the exception's message is the prefix and the path.
   */
  public Node existing(String complaint) throws FileNotFoundException {
    if (missing > 0) {
      throw new FileNotFoundException(complaint + path);
    }
    return nearest;
  }

  public Node file() throws FileNotFoundException {
    if (!existing("File does not exist: ").isFile()) {
      throw new FileNotFoundException("Path is not a file: " + path);
    }
    return nearest;
  }

  public Node directory() throws IOException {
    if (!existing("Directory does not exist: ").isDirectory()) {
      throw new PathIsNotDirectoryException(path.toString());
    }
    return nearest;
  }

  /** Checks that the caller could walk the path, and fails as Apache HDFS does if not. */
  Lookup traversed(PermissionChecker permissions, Intent intent) throws IOException {
    permissions.check(this, RequiredAccess.TRAVERSE);
    return checkLinksAndFiles(intent);
  }

  /** Fails if the client must follow a symbolic link, or if a file stands in for a directory. */
  Lookup checkLinksAndFiles(Intent intent) throws IOException {
    if (nearest.isSymlink() && (missing > 0 || intent.followsLink())) {
      throw new UnresolvedPathException(
          path.toString(),
          path.prefix(path.depth() - missing - 1).toString(),
          String.join("/", missingNames()),
          nearest.inode().getSymlinkTarget());
    }
    boolean entersSnapshots =
        missing > 0
            && path.liveDepth() == path.depth() - missing
            && nearest.live().getSnapshottable();
    if (missing > 0 && nearest.isFile() && !entersSnapshots) {
      String message = nearest.path() + " (is not a directory)";
      throw intent.creates()
          ? new ParentNotDirectoryException(message)
          : new AccessControlException(message);
    }
    return this;
  }
}
