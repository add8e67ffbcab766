package dev.varve.namenode.namespace;

import com.google.common.primitives.Longs;
import dev.varve.dal.RestartTransactionException;
import dev.varve.namenode.inode.NamespaceTables;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.security.AccessControlException;

/** Turns {@code /.reserved/raw/PATH} and {@code /.reserved/.inodes/ID/PATH} into plain paths. */
public final class ReservedPaths {
  public static final String RESERVED = ".reserved";
  public static final String RAW = "raw";
  public static final String INODES = ".inodes";

  /** A plain path, and the id of an inode that must lie on it. */
  record PlainPath(HdfsPath path, long through) {
    /** Restarts the transaction if the inode has moved since it was found by its id. */
    InodesInPath confirm(InodesInPath resolved) throws FrozenException {
      if (through == NamespaceTables.ROOT_INODE_ID || resolved.lastExisting().isWithin(through)) {
        return resolved;
      }
      throw new RestartTransactionException();
    }
  }

  private ReservedPaths() {}

  public static boolean isReservedDirectory(HdfsPath path) {
    return path.depth() == 1 && path.name().equals(RESERVED);
  }

  /**
   * Whether a text, which need not be a valid path, names {@code /.reserved} or something in it.
   */
  public static boolean isReserved(String path) {
    return (path + "/").startsWith("/" + RESERVED + "/");
  }

  public static boolean isRaw(HdfsPath path) {
    return isUnder(path, RAW);
  }

  static PlainPath toPlainPath(HdfsPath path, NamespaceReader reader) throws IOException {
    if (isRaw(path)) {
      return new PlainPath(
          new HdfsPath(path.names().subList(2, path.depth())), NamespaceTables.ROOT_INODE_ID);
    }
    if (!isUnder(path, INODES) || path.depth() == 2) {
      return new PlainPath(path, NamespaceTables.ROOT_INODE_ID);
    }
    Long id = Longs.tryParse(path.names().get(2));
    if (id == null) {
      throw new FileNotFoundException("Invalid inode path: " + path);
    }
    ResolvedInode node = reader.findWithValidatedPath(id);
    if (node == null) {
      throw new FileNotFoundException("File for given inode path does not exist: " + path);
    }
    requireDiscoverable(reader, node, path);
    List<String> rest = path.names().subList(3, path.depth());
    HdfsPath base = HdfsPath.parse(node.path());
    return rest.equals(List.of(".."))
        ? new PlainPath(base.parent(), NamespaceTables.ROOT_INODE_ID)
        : new PlainPath(base.resolve(rest), id);
  }

  /**
   * Inode ids are easy to guess. So a path by id is refused unless the caller could have found each
   * name on it: by listing its directory, or because they own the inode.
   */
  private static void requireDiscoverable(
      NamespaceReader reader, ResolvedInode node, HdfsPath given) throws AccessControlException {
    Caller caller = reader.caller();
    for (ResolvedInode step : node.pathInodes()) {
      ResolvedInode parent = step.parent();
      if (parent != null
          && !reader
              .permissions()
              .permits(
                  parent, caller.owns(step.inode()) ? FsAction.EXECUTE : FsAction.READ_EXECUTE)) {
        throw new AccessControlException(
            "Permission denied: user=%s, access=%s, a directory above inode=\"%s\""
                .formatted(caller.user(), FsAction.READ_EXECUTE, given));
      }
    }
  }

  private static boolean isUnder(HdfsPath path, String name) {
    return path.depth() >= 2
        && path.names().get(0).equals(RESERVED)
        && path.names().get(1).equals(name);
  }
}
