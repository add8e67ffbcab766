package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.TreeWalk;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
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
public final class RemovalChecker {
  /** One call's check that its caller may empty every directory in the subtree at its path. */
  final class SubtreeCheck {
    private final Call call;

    /** The id of the directory whose subtree has passed the check, or 0. */
    private long checkedDirectory;

    private SubtreeCheck(Call call) {
      this.call = call;
    }

    /** The walk may be long, so it is a prerequisite of the call and runs without any lock. */
    void require(NamespaceWriter namespace, ResolvedInode node) throws IOException {
      if (namespace.caller().isPermissionChecked()
          && node.id() != checkedDirectory
          && node.hasChildren()) {
        throw new PrerequisiteException(
            "The permissions beneath " + call.path() + " have to be checked first", this::walk);
      }
    }

    /** Writes no audit line: a denial fails the enclosing call, which is audited. */
    private void walk() throws IOException {
      checkedDirectory =
          callRunner.read(
              Call.unaudited(call.verb(), call.path()),
              reader ->
                  checkSubtree(
                      reader, reader.resolve(call.path(), ResolveMode.NO_FOLLOW_LINK).lastInode()));
    }
  }

  private final CallRunner callRunner;
  private final List<HdfsPath> protectedDirectories = new ArrayList<>();
  private final boolean protectsSubdirectories;

  public RemovalChecker(Configuration conf, CallRunner callRunner) throws IOException {
    this.callRunner = callRunner;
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
  void requireUnprotected(NamespaceReader reader, InodesInPath resolved) throws IOException {
    ResolvedInode node = resolved.lastInode();
    if (protectedDirectories.isEmpty() || node == null || !node.hasChildren()) {
      return;
    }
    for (HdfsPath protectedPath : protectedDirectories) {
      if (protectedPath.equals(resolved.path())) {
        throw new AccessControlException(
            "Cannot delete/rename non-empty protected directory " + protectedPath);
      }
      ResolvedInode beneath =
          protectedPath.startsWith(resolved.path())
              ? reader.resolve(protectedPath.toString(), ResolveMode.NO_FOLLOW_LINK).lastInode()
              : null;
      if (beneath != null && beneath.hasChildren()) {
        throw new AccessControlException(
            "Cannot delete/rename non-empty protected subdirectory " + protectedPath);
      }
      if (protectsSubdirectories
          && protectedPath.depth() > 0
          && resolved.path().startsWith(protectedPath)) {
        throw new AccessControlException(
            "Cannot delete/rename subdirectory under protected subdirectory " + protectedPath);
      }
    }
  }

  private static long checkSubtree(NamespaceReader reader, @Nullable ResolvedInode top)
      throws IOException {
    if (top == null) {
      return 0;
    }
    TreeWalk.walk(
        reader,
        top,
        node -> {
          reader.permissions().checkInSubtree(top, node, RequiredAccess.DELETE);
          return true;
        });
    return top.id();
  }
}
