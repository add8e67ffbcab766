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
public final class InodesInPath {
  /** A message prefix for {@link #existingInode(String)}. */
  public static final String CANNOT_FIND = "cannot find ";

  private final HdfsPath path;
  private final ResolvedInode lastExisting;
  private final int missing;

  InodesInPath(HdfsPath path, ResolvedInode lastExisting, int missing) {
    this.path = path;
    this.lastExisting = lastExisting;
    this.missing = missing;
  }

  public HdfsPath path() {
    return path;
  }

  /** The inode at the path, if there is one. */
  public @Nullable ResolvedInode lastInode() {
    return missing == 0 ? lastExisting : null;
  }

  /** The last inode that exists along the path. */
  public ResolvedInode lastExisting() {
    return lastExisting;
  }

  /** The last inode that exists above the path's own name; null for the root. */
  public @Nullable ResolvedInode ancestor() {
    return missing == 0 ? lastExisting.parent() : lastExisting;
  }

  /** The parent of the path's last component, if that parent exists. */
  public @Nullable ResolvedInode parent() {
    return missing <= 1 ? ancestor() : null;
  }

  public ResolvedInode existingParent() throws FileNotFoundException {
    ResolvedInode parent = parent();
    if (parent == null) {
      throw new FileNotFoundException("Parent directory doesn't exist: " + path.parent());
    }
    return parent;
  }

  /** The components after {@link #lastExisting}, which do not exist. */
  public List<String> missingNames() {
    return path.names().subList(path.depth() - missing, path.depth());
  }

  /** Whether the path names the {@code .snapshot} directory of {@link #lastExisting}. */
  public boolean isSnapshotDirectory() {
    return missing == 1 && path.liveDepth() == path.depth() - 1;
  }

  public ResolvedInode existingInode() throws FileNotFoundException {
    return existingInode("Directory/File does not exist ");
  }

  /**
   * The inode at the path. If there is none, the exception's message is the prefix and the path.
   */
  public ResolvedInode existingInode(String messagePrefix) throws FileNotFoundException {
    if (missing > 0) {
      throw new FileNotFoundException(messagePrefix + path);
    }
    return lastExisting;
  }

  public ResolvedInode existingFile() throws FileNotFoundException {
    if (!existingInode("File does not exist: ").isFile()) {
      throw new FileNotFoundException("Path is not a file: " + path);
    }
    return lastExisting;
  }

  public ResolvedInode existingDirectory() throws IOException {
    if (!existingInode("Directory does not exist: ").isDirectory()) {
      throw new PathIsNotDirectoryException(path.toString());
    }
    return lastExisting;
  }

  /** Checks that the caller could walk the path, and fails as Apache HDFS does if not. */
  InodesInPath checkTraverse(PermissionChecker permissions, ResolveMode resolveMode)
      throws IOException {
    permissions.check(this, RequiredAccess.TRAVERSE);
    return checkLinksAndFiles(resolveMode);
  }

  /** Fails if the client must follow a symbolic link, or if a file stands in for a directory. */
  InodesInPath checkLinksAndFiles(ResolveMode resolveMode) throws IOException {
    if (lastExisting.isSymlink() && (missing > 0 || resolveMode.followsLink())) {
      throw new UnresolvedPathException(
          path.toString(),
          path.prefix(path.depth() - missing - 1).toString(),
          String.join("/", missingNames()),
          lastExisting.inode().getSymlinkTarget());
    }
    boolean entersSnapshots =
        missing > 0
            && path.liveDepth() == path.depth() - missing
            && lastExisting.liveState().getSnapshottable();
    if (missing > 0 && lastExisting.isFile() && !entersSnapshots) {
      String message = lastExisting.path() + " (is not a directory)";
      throw resolveMode.creates()
          ? new ParentNotDirectoryException(message)
          : new AccessControlException(message);
    }
    return this;
  }
}
