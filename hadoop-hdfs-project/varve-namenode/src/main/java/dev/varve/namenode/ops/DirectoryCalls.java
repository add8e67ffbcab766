package dev.varve.namenode.ops;

import dev.varve.namenode.files.Graveyard;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import java.io.IOException;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.PathIsNotEmptyDirectoryException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;

/** The calls that make directories and delete paths. */
public final class DirectoryCalls {
  private final Operations operations;
  private final Removals removals;
  private final Graveyard graveyard;

  public DirectoryCalls(Operations operations, Removals removals, Graveyard graveyard) {
    this.operations = operations;
    this.removals = removals;
    this.graveyard = graveyard;
  }

  public boolean mkdirs(String src, FsPermission masked, boolean createParent) throws IOException {
    NewEntries.checkLength(src);
    return operations.write(
        Call.of("mkdirs", "create directory", src),
        namespace -> {
          Lookup lookup = namespace.lock().pathToFill(src);
          Node found = lookup.found();
          if (found != null) {
            if (!found.isDirectory()) {
              throw new FileAlreadyExistsException("Path is not a directory: " + src);
            }
            return true;
          }
          namespace.permissions().check(lookup, RequiredAccess.onAncestor(FsAction.WRITE));
          Node parent =
              createParent
                  ? NewEntries.parentOf(namespace, lookup, masked)
                  : lookup.existingParent();
          NewEntries.directory(namespace, parent, lookup.path().name(), masked);
          return true;
        });
  }

  public boolean delete(String src, boolean recursive) throws IOException {
    Call call = Call.of("delete", src);
    Removals.SubtreeCheck subtree = removals.newSubtreeCheck(call);
    return operations.once(
        call,
        Answer.YES_OR_NO,
        namespace -> {
          Lookup lookup = namespace.lock().path(src, Intent.ENTRY);
          namespace.permissions().checkAllButSubtree(lookup, RequiredAccess.DELETE);
          Node node = lookup.found();
          if (node == null) {
            return false;
          }
          subtree.require(namespace, node);
          if (!recursive && node.hasChildren()) {
            throw new PathIsNotEmptyDirectoryException(lookup.path() + " is non empty");
          }
          removals.requireUnprotected(namespace.tree(), lookup);
          Node parent = node.parent();
          if (parent != null) {
            graveyard.remove(namespace, node);
            namespace.setModificationTime(parent, namespace.now());
          }
          return parent != null;
        });
  }
}
