package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ReservedPaths;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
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
  private record OpenResult(LocatedBlocks blocks, long fileId, boolean isAccessTimeStale) {}

  private final CallRunner callRunner;
  private final ReaderBlockLocator readerBlockLocator;
  private final Clock clock;
  private final long accessTimePrecision;

  public StatusCalls(
      Configuration conf,
      CallRunner callRunner,
      ReaderBlockLocator readerBlockLocator,
      Clock clock) {
    this.callRunner = callRunner;
    this.readerBlockLocator = readerBlockLocator;
    this.clock = clock;
    this.accessTimePrecision =
        conf.getLong(
            DFSConfigKeys.DFS_NAMENODE_ACCESSTIME_PRECISION_KEY,
            DFSConfigKeys.DFS_NAMENODE_ACCESSTIME_PRECISION_DEFAULT);
  }

  public @Nullable HdfsFileStatus getFileInfo(String src) throws IOException {
    return callRunner
        .read(
            Call.of("getfileinfo", src),
            reader -> status(reader, src, ResolveMode.FOLLOW_LINK, FileStatuses::of))
        .orElse(null);
  }

  public @Nullable HdfsFileStatus getFileLinkInfo(String src) throws IOException {
    return callRunner
        .read(
            Call.of("getfileinfo", src),
            reader -> status(reader, src, ResolveMode.NO_FOLLOW_LINK, FileStatuses::of))
        .orElse(null);
  }

  public @Nullable HdfsLocatedFileStatus getLocatedFileInfo(String src, boolean needBlockToken)
      throws IOException {
    return readerBlockLocator
        .read(
            Call.of(needBlockToken ? "open" : "getfileinfo", src),
            (reader, locator) ->
                status(
                    reader,
                    src,
                    ResolveMode.FOLLOW_LINK,
                    node -> {
                      if (!node.isFile()) {
                        return FileStatuses.of(node);
                      }
                      if (needBlockToken) {
                        checkReadable(reader, node);
                      }
                      return FileStatuses.of(node)
                          .locations(
                              needBlockToken
                                  ? locator.locate(node, 0, Long.MAX_VALUE)
                                  : readerBlockLocator.locateWithoutTokens(reader, node));
                    }))
        .map(HdfsLocatedFileStatus.class::cast)
        .orElse(null);
  }

  public LocatedBlocks getBlockLocations(String src, long offset, long length) throws IOException {
    checkArgument(offset >= 0, "Negative offset is not supported. File: %s", src);
    checkArgument(length >= 0, "Negative length is not supported. File: %s", src);
    OpenResult opened =
        readerBlockLocator.read(
            Call.of("open", src),
            (reader, locator) -> {
              ResolvedInode file = reader.resolveFile(src);
              checkReadable(reader, file);
              return new OpenResult(
                  locator.locate(file, offset, length),
                  file.id(),
                  file.view().equals(reader.live()) && isAccessTimeStale(file));
            });
    if (opened.isAccessTimeStale()) {
      callRunner.updateAccessTime(
          opened.fileId(),
          namespace -> {
            ResolvedInode file = namespace.lock().openFile(src, opened.fileId());
            if (file != null && isAccessTimeStale(file)) {
              namespace.touchAccessTime(file);
            }
          });
    }
    return opened.blocks();
  }

  public long getPreferredBlockSize(String src) throws IOException {
    return callRunner.read(
        Call.unaudited("read", src),
        reader ->
            reader.resolve(src, ResolveMode.NO_FOLLOW_LINK).existingFile().inode().getBlockSize());
  }

  public void checkAccess(String src, FsAction mode) throws IOException {
    callRunner.read(
        Call.of("checkAccess", src),
        reader -> {
          ResolvedInode node =
              reader.resolve(src, ResolveMode.FOLLOW_LINK).existingInode("Path not found: ");
          reader.permissions().check(node, RequiredAccess.onInode(mode));
          return true;
        });
  }

  /** There are no encryption zones, but only a caller who could read the path is told so. */
  public @Nullable EncryptionZone getEZForPath(String src) throws IOException {
    callRunner.read(
        Call.of("getEZForPath", src),
        reader -> {
          InodesInPath resolved = reader.resolve(src, ResolveMode.FOLLOW_LINK);
          reader.permissions().check(resolved, RequiredAccess.onInode(FsAction.READ));
          return true;
        });
    return null;
  }

  /** Without encryption zones, always the root of the file system. */
  public Path getEnclosingRoot(String src) throws IOException {
    getEZForPath(src);
    return new Path(Path.SEPARATOR);
  }

  private void checkReadable(NamespaceReader reader, ResolvedInode file) throws IOException {
    reader.permissions().check(file, RequiredAccess.onInode(FsAction.READ));
    if (callRunner.checksPermissions()) {
      XAttrCalls.checkUnreadableBySuperuser(reader.caller(), file);
    }
  }

  private boolean isAccessTimeStale(ResolvedInode file) {
    return accessTimePrecision > 0
        && clock.millis() > file.inode().getAccessTime() + accessTimePrecision;
  }

  private interface StatusFactory {
    HdfsFileStatus.Builder create(ResolvedInode node) throws IOException;
  }

  private static Optional<HdfsFileStatus> status(
      NamespaceReader reader, String src, ResolveMode resolveMode, StatusFactory statusFactory)
      throws IOException {
    InodesInPath resolved;
    try {
      resolved = reader.resolve(src, resolveMode);
    } catch (AccessControlException e) {
      if (reader.caller().isSuperuser()) {
        return Optional.empty(); // Only a file along the path stops a superuser.
      }
      throw e;
    }
    if (ReservedPaths.isReservedDirectory(resolved.path())
        || (resolved.isSnapshotDirectory()
            && resolved.lastExisting().liveState().getSnapshottable())) {
      return Optional.of(FileStatuses.ofPseudoDirectory().build());
    }
    ResolvedInode node = resolved.lastInode();
    if (node != null && node.isDirectory()) {
      reader.expectSameDirectory(node);
    }
    return node == null ? Optional.empty() : Optional.of(statusFactory.create(node).build());
  }
}
