package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ReservedPaths;
import dev.varve.namenode.namespace.Tree;
import java.io.IOException;
import java.time.Clock;
import java.util.Optional;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.EncryptionZone;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.HdfsLocatedFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/** The calls that read one path's status or block locations, or check access to it. */
public final class StatusCalls {
  private record Opened(LocatedBlocks blocks, long file, boolean accessIsNews) {}

  private final Operations operations;
  private final ReadLocations locations;
  private final Clock clock;
  private final long accessTimePrecision;

  public StatusCalls(
      Configuration conf, Operations operations, ReadLocations locations, Clock clock) {
    this.operations = operations;
    this.locations = locations;
    this.clock = clock;
    this.accessTimePrecision =
        conf.getLong(
            DFSConfigKeys.DFS_NAMENODE_ACCESSTIME_PRECISION_KEY,
            DFSConfigKeys.DFS_NAMENODE_ACCESSTIME_PRECISION_DEFAULT);
  }

  public @Nullable HdfsFileStatus getFileInfo(String src) throws IOException {
    return operations
        .read(Call.of("getfileinfo", src), tree -> status(tree, src, Intent.TARGET, Statuses::of))
        .orElse(null);
  }

  public @Nullable HdfsFileStatus getFileLinkInfo(String src) throws IOException {
    return operations
        .read(Call.of("getfileinfo", src), tree -> status(tree, src, Intent.ENTRY, Statuses::of))
        .orElse(null);
  }

  public @Nullable HdfsLocatedFileStatus getLocatedFileInfo(String src, boolean needBlockToken)
      throws IOException {
    return locations
        .read(
            Call.of(needBlockToken ? "open" : "getfileinfo", src),
            (tree, locator) ->
                status(
                    tree,
                    src,
                    Intent.TARGET,
                    node -> {
                      if (!node.isFile()) {
                        return Statuses.of(node);
                      }
                      if (needBlockToken) {
                        requireReadable(tree, node);
                      }
                      return Statuses.of(node)
                          .locations(
                              needBlockToken
                                  ? locator.locate(node, 0, Long.MAX_VALUE)
                                  : locations.describe(tree, node));
                    }))
        .map(HdfsLocatedFileStatus.class::cast)
        .orElse(null);
  }

  public LocatedBlocks getBlockLocations(String src, long offset, long length) throws IOException {
    checkArgument(offset >= 0, "Negative offset is not supported. File: %s", src);
    checkArgument(length >= 0, "Negative length is not supported. File: %s", src);
    Opened opened =
        locations.read(
            Call.of("open", src),
            (tree, locator) -> {
              Node file = tree.file(src);
              requireReadable(tree, file);
              return new Opened(
                  locator.locate(file, offset, length),
                  file.id(),
                  file.view().equals(tree.live()) && accessIsNews(file));
            });
    if (opened.accessIsNews()) {
      operations.noteAccess(
          opened.file(),
          namespace -> {
            Node file = namespace.lock().file(src, opened.file());
            if (file != null && accessIsNews(file)) {
              namespace.noteAccess(file);
            }
          });
    }
    return opened.blocks();
  }

  public long getPreferredBlockSize(String src) throws IOException {
    return operations.read(
        Call.unaudited("read", src),
        tree -> tree.look(src, Intent.ENTRY).file().inode().getBlockSize());
  }

  public void checkAccess(String src, FsAction mode) throws IOException {
    operations.read(
        Call.of("checkAccess", src),
        tree -> {
          Node node = tree.look(src, Intent.TARGET).existing("Path not found: ");
          tree.permissions().check(node, RequiredAccess.onInode(mode));
          return true;
        });
  }

  /** There are no encryption zones, but only a caller who could read the path is told so. */
  public @Nullable EncryptionZone getEZForPath(String src) throws IOException {
    operations.read(
        Call.of("getEZForPath", src),
        tree -> {
          Lookup lookup = tree.look(src, Intent.TARGET);
          tree.permissions().check(lookup, RequiredAccess.onInode(FsAction.READ));
          return true;
        });
    return null;
  }

  /** Without encryption zones, always the root of the file system. */
  public Path getEnclosingRoot(String src) throws IOException {
    getEZForPath(src);
    return new Path(Path.SEPARATOR);
  }

  private void requireReadable(Tree tree, Node file) throws IOException {
    tree.permissions().check(file, RequiredAccess.onInode(FsAction.READ));
    if (operations.checksPermissions()) {
      XAttrCalls.requireNotBarred(tree.caller(), file);
    }
  }

  private boolean accessIsNews(Node file) {
    return accessTimePrecision > 0
        && clock.millis() > file.inode().getAccessTime() + accessTimePrecision;
  }

  private interface Describer {
    HdfsFileStatus.Builder describe(Node node) throws IOException;
  }

  private static Optional<HdfsFileStatus> status(
      Tree tree, String src, Intent intent, Describer describer) throws IOException {
    Lookup lookup;
    try {
      lookup = tree.look(src, intent);
    } catch (AccessControlException e) {
      if (tree.caller().isSuperuser()) {
        return Optional.empty(); // Only a file along the path stops a superuser.
      }
      throw e;
    }
    if (ReservedPaths.isReservedDirectory(lookup.path())
        || (lookup.isSnapshotDirectory() && lookup.nearest().live().getSnapshottable())) {
      return Optional.of(Statuses.ofPseudoDirectory().build());
    }
    Node node = lookup.found();
    if (node != null && node.isDirectory()) {
      tree.expectSameDirectory(node);
    }
    return node == null ? Optional.empty() : Optional.of(describer.describe(node).build());
  }
}
