package dev.varve.namenode.ops;

import dev.varve.namenode.files.InodeDeleter;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.ops.runner.ResultCodec;
import java.io.IOException;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.PathIsNotEmptyDirectoryException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;

/** The calls that make directories and delete paths. */
public final class DirectoryCalls {
  private final CallRunner callRunner;
  private final RemovalChecker removalChecker;
  private final InodeDeleter inodeDeleter;

  public DirectoryCalls(
      CallRunner callRunner, RemovalChecker removalChecker, InodeDeleter inodeDeleter) {
    this.callRunner = callRunner;
    this.removalChecker = removalChecker;
    this.inodeDeleter = inodeDeleter;
  }

  public boolean mkdirs(String src, FsPermission masked, boolean createParent) throws IOException {
    InodeCreator.checkPathLength(src);
    return callRunner.writeIdempotent(
        Call.of("mkdirs", "create directory", src),
        namespace -> {
          InodesInPath resolved = namespace.lock().pathToCreateIfMissing(src);
          ResolvedInode found = resolved.lastInode();
          if (found != null) {
            if (!found.isDirectory()) {
              throw new FileAlreadyExistsException("Path is not a directory: " + src);
            }
            return true;
          }
          namespace.permissions().check(resolved, RequiredAccess.onAncestor(FsAction.WRITE));
          ResolvedInode parent =
              createParent
                  ? InodeCreator.createAncestors(namespace, resolved, masked)
                  : resolved.existingParent();
          InodeCreator.createDirectory(namespace, parent, resolved.path().name(), masked);
          return true;
        });
  }

  public boolean delete(String src, boolean recursive) throws IOException {
    Call call = Call.of("delete", src);
    RemovalChecker.SubtreeCheck subtreeCheck = removalChecker.newSubtreeCheck(call);
    return callRunner.writeAtMostOnce(
        call,
        ResultCodec.BOOLEAN,
        namespace -> {
          InodesInPath resolved = namespace.lock().path(src, ResolveMode.NO_FOLLOW_LINK);
          namespace.permissions().checkAllButSubtree(resolved, RequiredAccess.DELETE);
          ResolvedInode node = resolved.lastInode();
          if (node == null) {
            return false;
          }
          subtreeCheck.require(namespace, node);
          if (!recursive && node.hasChildren()) {
            throw new PathIsNotEmptyDirectoryException(resolved.path() + " is non empty");
          }
          removalChecker.requireUnprotected(namespace.reader(), resolved);
          ResolvedInode parent = node.parent();
          if (parent != null) {
            inodeDeleter.delete(namespace, node);
            namespace.setModificationTime(parent, namespace.now());
          }
          return parent != null;
        });
  }
}
