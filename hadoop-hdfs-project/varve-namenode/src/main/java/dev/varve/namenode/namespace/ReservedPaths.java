package dev.varve.namenode.namespace;

import com.google.common.primitives.Longs;
import dev.varve.dal.Restart;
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
  record Plain(HdfsPath path, long through) {
    /** Restarts the transaction if the inode has moved since it was found by its id. */
    Lookup confirm(Lookup lookup) throws FrozenException {
      if (through == Tables.ROOT_ID || lookup.nearest().isWithin(through)) {
        return lookup;
      }
      throw new Restart();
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

  static Plain plain(HdfsPath path, Tree tree) throws IOException {
    if (isRaw(path)) {
      return new Plain(new HdfsPath(path.names().subList(2, path.depth())), Tables.ROOT_ID);
    }
    if (!isUnder(path, INODES) || path.depth() == 2) {
      return new Plain(path, Tables.ROOT_ID);
    }
    Long id = Longs.tryParse(path.names().get(2));
    if (id == null) {
      throw new FileNotFoundException("Invalid inode path: " + path);
    }
    Node node = tree.findForPath(id);
    if (node == null) {
      throw new FileNotFoundException("File for given inode path does not exist: " + path);
    }
    requireDiscoverable(tree, node, path);
    List<String> rest = path.names().subList(3, path.depth());
    HdfsPath base = HdfsPath.parse(node.path());
    return rest.equals(List.of(".."))
        ? new Plain(base.parent(), Tables.ROOT_ID)
        : new Plain(base.resolve(rest), id);
  }

  /**
   * Inode ids are easy to guess. So a path by id is refused unless the caller could have found each
   * name on it: by listing its directory, or because they own the inode.
   */
  private static void requireDiscoverable(Tree tree, Node node, HdfsPath given)
      throws AccessControlException {
    Caller caller = tree.caller();
    for (Node step : node.lineage()) {
      Node parent = step.parent();
      if (parent != null
          && !tree.permissions()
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
