package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.TreeWalk;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/** Decides whether a caller may take a whole subtree away. */
public final class Removals {
  /** An attempt at a call, which knows the id of the directory that has passed, or 0. */
  interface Attempt<T> {
    T run(long vetted) throws IOException;
  }

  private static final class UnvettedException extends IOException {
    private static final long serialVersionUID = 1;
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

  /** Runs a call that uses {@link #requireVetted}. The subtree is walked without any lock held. */
  <T> T vetting(Call call, Attempt<T> attempt) throws IOException {
    long vetted = 0;
    while (true) {
      try {
        return attempt.run(vetted);
      } catch (UnvettedException e) {
        vetted =
            operations.prepare(
                call, tree -> vet(tree, tree.look(call.path(), Intent.ENTRY).found()));
      }
    }
  }

  /** Checks that the caller may empty every directory within a locked inode. */
  static void requireVetted(Namespace namespace, Node node, long vetted) throws IOException {
    if (namespace.caller().isChecked() && node.id() != vetted && node.hasChildren()) {
      throw new UnvettedException();
    }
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
          if (node.id() != top.id()) {
            tree.caller().require(node.parent(), FsAction.ALL);
            tree.caller().requirePastStickyBit(node);
          }
          return true;
        });
    return top.id();
  }
}
