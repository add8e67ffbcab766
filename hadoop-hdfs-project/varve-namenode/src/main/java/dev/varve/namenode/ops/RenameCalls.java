package dev.varve.namenode.ops;

import static java.util.Objects.requireNonNull;

import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.Graveyard;
import dev.varve.namenode.files.OpenFileIndexer;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Locker;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.SnapshotRoots;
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

  private final Operations operations;
  private final Removals removals;
  private final Graveyard graveyard;
  private final OpenFileIndexer indexer;

  public RenameCalls(Operations operations, Removals removals, FileServices files) {
    this.operations = operations;
    this.removals = removals;
    this.graveyard = files.graveyard();
    this.indexer = files.indexer();
  }

  /** If the destination is a directory, moves the source into it. Returns false for most errors. */
  public boolean rename(String src, String dst) throws IOException {
    NewEntries.checkLength(dst);
    return operations.once(
        Call.of("rename", src).to(dst),
        Answer.YES_OR_NO,
        namespace -> {
          List<Lookup> paths = lock(namespace, src, dst);
          Lookup source = paths.get(0);
          Lookup destination = paths.get(1);
          Node there = destination.found();
          if (there != null && there.isDirectory() && source.path().depth() > 0) {
            destination =
                namespace.lock().beneath(destination, source.path().name(), Intent.NEW_ENTRY);
          }
          checkPermissions(namespace, source, REMOVE_ENTRY, destination);
          Node node = source.found();
          Node parent = destination.parent();
          if (node == null || node.parent() == null) {
            return false;
          }
          if (source.path().equals(destination.path())) {
            return true;
          }
          if (destination.found() != null
              || parent == null
              || parent.isWithin(node.id())
              || linksTo(node, destination)) {
            return false;
          }
          move(namespace, node, parent, destination.path().name());
          return true;
        });
  }

  public void rename2(String src, String dst, Rename... options) throws IOException {
    NewEntries.checkLength(dst);
    List<Rename> chosen = List.of(options);
    Call call = new Call("rename (options=" + chosen + ")", "rename", src, dst);
    Removals.SubtreeCheck subtree = removals.newSubtreeCheck(call);
    operations.once(
        call,
        Answer.YES_OR_NO,
        namespace -> {
          List<Lookup> paths = lock(namespace, src, dst);
          Lookup destination = paths.get(1);
          boolean toTrash = chosen.contains(Rename.TO_TRASH);
          checkPermissions(
              namespace, paths.get(0), toTrash ? RequiredAccess.DELETE : REMOVE_ENTRY, destination);
          Node source = paths.get(0).found();
          if (source != null && toTrash) {
            subtree.require(namespace, source);
            SnapshotRoots.requireNoneWithin(namespace, source);
          }
          Node node = movable(paths.get(0), destination);
          Node parent = destination.parent();
          if (parent == null) {
            throw new FileNotFoundException(
                "rename destination parent " + destination.path() + " not found.");
          }
          Node replaced = destination.found();
          if (replaced != null) {
            checkOverwrite(node, replaced, chosen.contains(Rename.OVERWRITE));
            namespace.permissions().check(destination, REMOVE_ENTRY); // For the sticky bit.
            graveyard.remove(namespace, replaced);
          }
          move(namespace, node, parent, destination.path().name());
          return true;
        });
  }

  private static List<Lookup> lock(Namespace namespace, String src, String dst) throws IOException {
    return namespace
        .lock()
        .paths(
            List.of(
                new Locker.Wanted(src, Intent.ENTRY), new Locker.Wanted(dst, Intent.NEW_ENTRY)));
  }

  private void checkPermissions(
      Namespace namespace, Lookup source, RequiredAccess onSource, Lookup destination)
      throws IOException {
    removals.requireUnprotected(namespace.tree(), source);
    namespace.permissions().checkAllButSubtree(source, onSource);
    namespace.permissions().check(destination, RequiredAccess.onAncestor(FsAction.WRITE));
  }

  private static Node movable(Lookup source, Lookup destination) throws IOException {
    HdfsPath from = source.path();
    HdfsPath to = destination.path();
    Node node = source.found();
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
    if (linksTo(node, destination)) {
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

  private static boolean linksTo(Node node, Lookup destination) {
    return node.isSymlink()
        && node.inode().getSymlinkTarget().equals(destination.path().toString());
  }

  private static void checkOverwrite(Node node, Node replaced, boolean overwrite)
      throws IOException {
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

  private void move(Namespace namespace, Node node, Node parent, String name) throws IOException {
    Node oldParent = requireNonNull(node.parent());
    if (oldParent.id() == parent.id()) {
      namespace.limits().checkChildName(parent, name);
    } else {
      namespace.admit(parent, name);
    }
    namespace.setModificationTime(oldParent, namespace.now());
    indexer.move(namespace, node, parent, name);
    SnapshotLimits.checkRenamed(namespace, node, oldParent);
  }
}
