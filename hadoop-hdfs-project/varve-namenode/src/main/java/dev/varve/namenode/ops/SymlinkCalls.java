package dev.varve.namenode.ops;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ReservedPaths;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import java.io.FileNotFoundException;
import java.io.IOException;
import org.apache.hadoop.fs.InvalidPathException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSUtil;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.UnresolvedPathException;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;

/** The calls that create and read symbolic links. Clients resolve links themselves. */
public final class SymlinkCalls {
  private final CallRunner callRunner;
  private final StatusCalls statusCalls;

  public SymlinkCalls(CallRunner callRunner, StatusCalls statusCalls) {
    this.callRunner = callRunner;
    this.statusCalls = statusCalls;
  }

  /** As in Apache HDFS, new directories take their mode from the nearest one that exists. */
  public void createSymlink(
      String target, String link, FsPermission directoryMode, boolean createParent)
      throws IOException {
    if (!DFSUtil.isValidName(link)) {
      throw new InvalidPathException("Invalid link name: " + link);
    }
    InodeCreator.checkPathLength(link);
    if (target.isEmpty()
        || target.length() > HdfsServerConstants.MAX_PATH_LENGTH
        || ReservedPaths.isReserved(target)) {
      throw new InvalidPathException("Invalid target name: " + target);
    }
    callRunner.writeAtMostOnce(
        Call.of("createSymlink", "create symlink", link).withDestination(target),
        namespace -> {
          InodesInPath resolved = namespace.lock().path(link, ResolveMode.NO_FOLLOW_LINK);
          if (!createParent && resolved.lastInode() == null) {
            resolved.existingParent();
          }
          if (resolved.lastInode() != null) {
            throw new IOException(
                "failed to create link %s either because the filename is invalid or the file exists"
                    .formatted(resolved.path()));
          }
          namespace.permissions().check(resolved, RequiredAccess.onAncestor(FsAction.WRITE));
          ResolvedInode parent =
              InodeCreator.createAncestors(
                  namespace, resolved, Inodes.permission(resolved.lastExisting().inode()));
          InodeCreator.createInode(
              namespace,
              parent,
              resolved.path().name(),
              namespace
                  .newChildOf(parent, InodeType.SYMLINK, new FsPermission((short) 0777))
                  .setSymlinkTarget(target)
                  .setAccessTime(namespace.now()));
        });
  }

  public String getLinkTarget(String path) throws IOException {
    HdfsFileStatus status;
    try {
      status = statusCalls.getFileLinkInfo(path);
    } catch (UnresolvedPathException linkOnTheWay) {
      return linkOnTheWay.getResolvedPath().toString();
    }
    if (status == null) {
      throw new FileNotFoundException("File does not exist: " + path);
    }
    if (!status.isSymlink()) {
      throw new IOException("Path " + path + " is not a symbolic link");
    }
    return new String(status.getSymlinkInBytes(), UTF_8);
  }
}
