package dev.varve.namenode.ops;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.varve.namenode.namespace.Inodes;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ReservedPaths;
import dev.varve.namenode.namespace.rows.InodeType;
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
  private final Operations operations;
  private final StatusCalls statuses;

  public SymlinkCalls(Operations operations, StatusCalls statuses) {
    this.operations = operations;
    this.statuses = statuses;
  }

  /** As in Apache HDFS, new directories take their mode from the nearest one that exists. */
  public void createSymlink(
      String target, String link, FsPermission directoryMode, boolean createParent)
      throws IOException {
    if (!DFSUtil.isValidName(link)) {
      throw new InvalidPathException("Invalid link name: " + link);
    }
    NewEntries.checkLength(link);
    if (target.isEmpty()
        || target.length() > HdfsServerConstants.MAX_PATH_LENGTH
        || ReservedPaths.isReserved(target)) {
      throw new InvalidPathException("Invalid target name: " + target);
    }
    operations.once(
        Call.of("createSymlink", "create symlink", link).to(target),
        namespace -> {
          Lookup lookup = namespace.lock().path(link, Intent.ENTRY);
          if (!createParent && lookup.found() == null) {
            lookup.existingParent();
          }
          if (lookup.found() != null) {
            throw new IOException(
                "failed to create link %s either because the filename is invalid or the file exists"
                    .formatted(lookup.path()));
          }
          namespace.permissions().check(lookup, RequiredAccess.onAncestor(FsAction.WRITE));
          Node parent =
              NewEntries.parentOf(namespace, lookup, Inodes.permission(lookup.nearest().inode()));
          NewEntries.add(
              namespace,
              parent,
              lookup.path().name(),
              namespace
                  .childOf(parent, InodeType.SYMLINK, new FsPermission((short) 0777))
                  .setSymlinkTarget(target)
                  .setAccessTime(namespace.now()));
        });
  }

  public String getLinkTarget(String path) throws IOException {
    HdfsFileStatus status;
    try {
      status = statuses.getFileLinkInfo(path);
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
