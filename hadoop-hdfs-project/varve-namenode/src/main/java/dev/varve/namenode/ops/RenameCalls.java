package dev.varve.namenode.ops;

import static java.util.Objects.requireNonNull;

import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.InodeDeleter;
import dev.varve.namenode.files.OpenFileIndexer;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.PathLocker;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.ops.runner.ResultCodec;
import dev.varve.namenode.snapshot.SnapshotLimits;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.Options.Rename;
import org.apache.hadoop.fs.permission.FsAction;

/** The two rename calls. Each moves one directory entry, however big the subtree beneath it is. */
public final class RenameCalls {
  private static final RequiredAccess REMOVE_ENTRY = RequiredAccess.onParent(FsAction.WRITE);

  private final CallRunner callRunner;
  private final RemovalChecker removalChecker;
  private final InodeDeleter inodeDeleter;
  private final OpenFileIndexer openFileIndexer;

  public RenameCalls(
      CallRunner callRunner, RemovalChecker removalChecker, FileServices fileServices) {
    this.callRunner = callRunner;
    this.removalChecker = removalChecker;
    this.inodeDeleter = fileServices.inodeDeleter();
    this.openFileIndexer = fileServices.openFileIndexer();
  }

  /** If the destination is a directory, moves the source into it. Returns false for most errors. */
  public boolean rename(String src, String dst) throws IOException {
    InodeCreator.checkPathLength(dst);
    return callRunner.writeAtMostOnce(
        Call.of("rename", src).withDestination(dst),
        ResultCodec.BOOLEAN,
        namespace -> {
          List<InodesInPath> paths = lock(namespace, src, dst);
          InodesInPath source = paths.get(0);
          InodesInPath destination = paths.get(1);
          ResolvedInode existing = destination.lastInode();
          if (existing != null && existing.isDirectory() && source.path().depth() > 0) {
            destination =
                namespace
                    .lock()
                    .resolveChild(
                        destination, source.path().name(), ResolveMode.CREATE_NO_FOLLOW_LINK);
          }
          checkPermissions(namespace, source, REMOVE_ENTRY, destination);
          ResolvedInode node = source.lastInode();
          ResolvedInode parent = destination.parent();
          if (node == null || node.parent() == null) {
            return false;
          }
          if (source.path().equals(destination.path())) {
            return true;
          }
          if (destination.lastInode() != null
              || parent == null
              || parent.isWithin(node.id())
              || isSymlinkTo(node, destination)) {
            return false;
          }
          move(namespace, node, parent, destination.path().name());
          return true;
        });
  }

  public void rename2(String src, String dst, Rename... options) throws IOException {
    InodeCreator.checkPathLength(dst);
    List<Rename> chosen = List.of(options);
    Call call = new Call("rename (options=" + chosen + ")", "rename", src, dst);
    RemovalChecker.SubtreeCheck subtreeCheck = removalChecker.newSubtreeCheck(call);
    callRunner.writeAtMostOnce(
        call,
        ResultCodec.BOOLEAN,
        namespace -> {
          List<InodesInPath> paths = lock(namespace, src, dst);
          InodesInPath destination = paths.get(1);
          boolean toTrash = chosen.contains(Rename.TO_TRASH);
          checkPermissions(
              namespace, paths.get(0), toTrash ? RequiredAccess.DELETE : REMOVE_ENTRY, destination);
          ResolvedInode source = paths.get(0).lastInode();
          if (source != null && toTrash) {
            subtreeCheck.require(namespace, source);
            SnapshotRoots.requireNoneWithin(namespace, source);
          }
          ResolvedInode node = validateRename(paths.get(0), destination);
          ResolvedInode parent = destination.parent();
          if (parent == null) {
            throw new FileNotFoundException(
                "rename destination parent " + destination.path() + " not found.");
          }
          ResolvedInode replaced = destination.lastInode();
          if (replaced != null) {
            validateOverwrite(node, replaced, chosen.contains(Rename.OVERWRITE));
            namespace.permissions().check(destination, REMOVE_ENTRY); // For the sticky bit.
            inodeDeleter.delete(namespace, replaced);
          }
          move(namespace, node, parent, destination.path().name());
          return true;
        });
  }

  private static List<InodesInPath> lock(NamespaceWriter namespace, String src, String dst)
      throws IOException {
    return namespace
        .lock()
        .paths(
            List.of(
                new PathLocker.PathRequest(src, ResolveMode.NO_FOLLOW_LINK),
                new PathLocker.PathRequest(dst, ResolveMode.CREATE_NO_FOLLOW_LINK)));
  }

  private void checkPermissions(
      NamespaceWriter namespace,
      InodesInPath source,
      RequiredAccess onSource,
      InodesInPath destination)
      throws IOException {
    removalChecker.requireUnprotected(namespace.reader(), source);
    namespace.permissions().checkAllButSubtree(source, onSource);
    namespace.permissions().check(destination, RequiredAccess.onAncestor(FsAction.WRITE));
  }

  private static ResolvedInode validateRename(InodesInPath source, InodesInPath destination)
      throws IOException {
    HdfsPath from = source.path();
    HdfsPath to = destination.path();
    ResolvedInode node = source.lastInode();
    if (node == null) {
      throw new FileNotFoundException("rename source " + from + " is not found.");
    }
    if (from.depth() == 0) {
      throw new IOException("rename source cannot be the root");
    }
    if (to.equals(from)) {
      throw new FileAlreadyExistsException(
          "The source " + from + " and destination " + to + " are the same");
    }
    if (isSymlinkTo(node, destination)) {
      throw new FileAlreadyExistsException(
          "Cannot rename symlink " + from + " to its target " + to);
    }
    if (to.startsWith(from)) {
      throw new IOException(
          "Rename destination " + to + " is a directory or file under source " + from);
    }
    if (to.depth() == 0) {
      throw new IOException("rename destination cannot be the root");
    }
    return node;
  }

  private static boolean isSymlinkTo(ResolvedInode node, InodesInPath destination) {
    return node.isSymlink()
        && node.inode().getSymlinkTarget().equals(destination.path().toString());
  }

  private static void validateOverwrite(
      ResolvedInode node, ResolvedInode replaced, boolean overwrite) throws IOException {
    if (node.isDirectory() != replaced.isDirectory()) {
      throw new IOException(
          "Source %s and destination %s must both be directories"
              .formatted(node.path(), replaced.path()));
    }
    if (!overwrite) {
      throw new FileAlreadyExistsException(
          "rename destination " + replaced.path() + " already exists");
    }
    if (replaced.hasChildren()) {
      throw new IOException("rename destination directory is not empty: " + replaced.path());
    }
  }

  private void move(
      NamespaceWriter namespace, ResolvedInode node, ResolvedInode parent, String name)
      throws IOException {
    ResolvedInode oldParent = requireNonNull(node.parent());
    if (oldParent.id() == parent.id()) {
      namespace.limits().checkChildName(parent, name);
    } else {
      namespace.prepareNewChild(parent, name);
    }
    namespace.setModificationTime(oldParent, namespace.now());
    openFileIndexer.move(namespace, node, parent, name);
    SnapshotLimits.checkRenamed(namespace, node, oldParent);
  }
}
