package dev.varve.namenode.ops;

import static java.util.Objects.requireNonNullElse;

import dev.varve.namenode.files.ExtentUpdater;
import dev.varve.namenode.files.FileLimits;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.ops.runner.ResultCodec;
import java.io.IOException;
import java.util.Arrays;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.jspecify.annotations.Nullable;

/** The calls that change an inode's mode, owner, times and replication. */
public final class AttributeCalls {

  private static final int MAX_PRINCIPAL_LENGTH = 1_024;

  private final CallRunner callRunner;
  private final ExtentUpdater extentUpdater;
  private final FileLimits limits;

  public AttributeCalls(CallRunner callRunner, ExtentUpdater extentUpdater, FileLimits limits) {
    this.callRunner = callRunner;
    this.extentUpdater = extentUpdater;
    this.limits = limits;
  }

  public void setPermission(String src, FsPermission permission) throws IOException {
    callRunner.writeAtMostOnce(
        Call.of("setPermission", "set permission for", src),
        namespace -> {
          ResolvedInode node = namespace.lock().path(src, ResolveMode.FOLLOW_LINK).existingInode();
          namespace.permissions().check(node, RequiredAccess.OWNER);
          namespace.update(node, inode -> inode.setMode(permission.toShort()));
        });
  }

  public void setOwner(String src, @Nullable String user, @Nullable String group)
      throws IOException {
    for (String name : Arrays.asList(user, group)) {
      if (name != null && name.length() > MAX_PRINCIPAL_LENGTH) {
        throw new HadoopIllegalArgumentException(
            "The name of an owner or group is limited to " + MAX_PRINCIPAL_LENGTH + " characters");
      }
    }
    callRunner.writeAtMostOnce(
        Call.of("setOwner", "set owner for", src),
        namespace -> {
          ResolvedInode node = namespace.lock().path(src, ResolveMode.FOLLOW_LINK).existingInode();
          namespace.permissions().check(node, accessToSetOwner(namespace.caller(), user, group));
          namespace.update(
              node,
              inode ->
                  inode
                      .setOwner(requireNonNullElse(user, inode.getOwner()))
                      .setGroup(requireNonNullElse(group, inode.getGroup())));
        });
  }

  /** A negative argument leaves that time unchanged. */
  public void setTimes(String src, long mtime, long atime) throws IOException {
    callRunner.writeAtMostOnce(
        Call.of("setTimes", "set times", src),
        namespace -> {
          ResolvedInode node = namespace.lock().path(src, ResolveMode.FOLLOW_LINK).existingInode();
          namespace.permissions().check(node, RequiredAccess.onInode(FsAction.WRITE));
          if (mtime >= 0) {
            namespace.setModificationTime(node, mtime);
          }
          namespace.update(node, inode -> atime < 0 ? inode : inode.setAccessTime(atime));
        });
  }

  /** Returns whether the path is a file. */
  public boolean setReplication(String src, short replication) throws IOException {
    limits.checkReplication(src, replication);
    return callRunner.writeAtMostOnce(
        Call.of("setReplication", "set replication for", src),
        ResultCodec.BOOLEAN,
        namespace -> {
          InodesInPath resolved = namespace.lock().path(src, ResolveMode.FOLLOW_LINK);
          namespace.permissions().check(resolved, RequiredAccess.onInode(FsAction.WRITE));
          ResolvedInode node = resolved.lastInode();
          if (node == null || !node.isFile()) {
            return false;
          }
          extentUpdater.setReplication(namespace, node, replication);
          return true;
        });
  }

  /** An owner may change only the group, and only to one of their own. */
  private static RequiredAccess accessToSetOwner(
      Caller caller, @Nullable String user, @Nullable String group) {
    if (user != null && !user.equals(caller.user())) {
      return RequiredAccess.OWNER.andSuperuser(
          "User " + caller.user() + " is not a super user (non-super user cannot change owner).");
    }
    if (group != null && !caller.isSuperuser() && !caller.isMemberOf(group)) {
      return RequiredAccess.OWNER.andSuperuser(
          "User " + caller.user() + " does not belong to " + group);
    }
    return RequiredAccess.OWNER;
  }
}
