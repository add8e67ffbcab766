package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.TreeWalk;
import dev.varve.namenode.prerequisite.PrerequisiteException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/** The checks before a delete or rename: permissions on the subtree, and protected directories. */
public final class Removals {
  /** One call's check that its caller may empty every directory within the inode at its path. */
  final class SubtreeCheck {
    private final Call call;

    /** The id of the directory that has passed, or 0. */
    private long passed;

    private SubtreeCheck(Call call) {
      this.call = call;
    }

    /** The walk may be long, so it is a prerequisite of the call and runs without any lock. */
    void require(Namespace namespace, Node node) throws IOException {
      if (namespace.caller().isChecked() && node.id() != passed && node.hasChildren()) {
        throw new PrerequisiteException(
            "The permissions beneath " + call.path() + " have to be checked first", this::walk);
      }
    }

    /** A denial ends the call, which audits it. */
    private void walk() throws IOException {
      passed =
          operations.read(
              Call.unaudited(call.verb(), call.path()),
              tree -> vet(tree, tree.look(call.path(), Intent.ENTRY).found()));
    }
  }

  private final Operations operations;
  private final List<HdfsPath> protectedDirectories = new ArrayList<>();
  private final boolean protectsSubdirectories;

  public Removals(Configuration conf, Operations operations) throws IOException {
    this.operations = operations;
    for (String path :
        conf.getTrimmedStringCollection(CommonConfigurationKeysPublic.FS_PROTECTED_DIRECTORIES)) {
      String plain = new Path(path).toUri().getPath();
      checkArgument(
          plain.startsWith("/"),
          "%s must list absolute paths, not '%s'",
          CommonConfigurationKeysPublic.FS_PROTECTED_DIRECTORIES,
          path);
      protectedDirectories.add(HdfsPath.parse(plain));
    }
    protectsSubdirectories =
        conf.getBoolean(
            DFSConfigKeys.DFS_PROTECTED_SUBDIRECTORIES_ENABLE,
            DFSConfigKeys.DFS_PROTECTED_SUBDIRECTORIES_ENABLE_DEFAULT);
  }

  SubtreeCheck newSubtreeCheck(Call call) {
    return new SubtreeCheck(call);
  }

  /** Applies {@code fs.protected.directories} to an inode that is to be deleted or renamed. */
  void requireUnprotected(Tree tree, Lookup lookup) throws IOException {
    Node node = lookup.found();
    if (protectedDirectories.isEmpty() || node == null || !node.hasChildren()) {
      return;
    }
    for (HdfsPath kept : protectedDirectories) {
      if (kept.equals(lookup.path())) {
        throw new AccessControlException(
            "Cannot delete/rename non-empty protected directory " + kept);
      }
      Node beneath =
          kept.startsWith(lookup.path()) ? tree.look(kept.toString(), Intent.ENTRY).found() : null;
      if (beneath != null && beneath.hasChildren()) {
        throw new AccessControlException(
            "Cannot delete/rename non-empty protected subdirectory " + kept);
      }
      if (protectsSubdirectories && kept.depth() > 0 && lookup.path().startsWith(kept)) {
        throw new AccessControlException(
            "Cannot delete/rename subdirectory under protected subdirectory " + kept);
      }
    }
  }

  private static long vet(Tree tree, @Nullable Node top) throws IOException {
    if (top == null) {
      return 0;
    }
    TreeWalk.walk(
        tree,
        top,
        node -> {
          tree.permissions().checkInSubtree(top, node, RequiredAccess.DELETE);
          return true;
        });
    return top.id();
  }
}
