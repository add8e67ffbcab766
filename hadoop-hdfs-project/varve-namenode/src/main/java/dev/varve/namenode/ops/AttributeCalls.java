package dev.varve.namenode.ops;

import static java.util.Objects.requireNonNullElse;

import dev.varve.namenode.files.FileLimits;
import dev.varve.namenode.files.Reshaping;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Node;
import java.io.IOException;
import java.util.Arrays;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/** Changes an inode's mode, owner, times and replication. */
public final class AttributeCalls {

  private static final int LONGEST_PRINCIPAL = 1_024;

  private final Operations operations;
  private final Reshaping reshaping;
  private final FileLimits limits;

  public AttributeCalls(Operations operations, Reshaping reshaping, FileLimits limits) {
    this.operations = operations;
    this.reshaping = reshaping;
    this.limits = limits;
  }

  public void setPermission(String src, FsPermission permission) throws IOException {
    operations.once(
        Call.of("setPermission", "set permission for", src),
        namespace -> {
          Node node = namespace.lock().path(src, Intent.TARGET).existing();
          namespace.caller().requireOwnerOf(node);
          namespace.update(node, inode -> inode.setMode(permission.toShort()));
        });
  }

  public void setOwner(String src, @Nullable String user, @Nullable String group)
      throws IOException {
    for (String name : Arrays.asList(user, group)) {
      if (name != null && name.length() > LONGEST_PRINCIPAL) {
        throw new HadoopIllegalArgumentException(
            "The name of an owner or group is limited to " + LONGEST_PRINCIPAL + " characters");
      }
    }
    operations.once(
        Call.of("setOwner", "set owner for", src),
        namespace -> {
          Node node = namespace.lock().path(src, Intent.TARGET).existing();
          Caller caller = namespace.caller();
          caller.requireOwnerOf(node);
          if (!caller.isSuperuser() && user != null && !user.equals(caller.user())) {
            throw new AccessControlException(
                "User "
                    + caller.user()
                    + " is not a super user (non-super user cannot change owner).");
          }
          if (!caller.isSuperuser() && group != null && !caller.isMemberOf(group)) {
            throw new AccessControlException(
                "User " + caller.user() + " does not belong to " + group);
          }
          namespace.update(
              node,
              inode ->
                  inode
                      .setOwner(requireNonNullElse(user, inode.getOwner()))
                      .setGroup(requireNonNullElse(group, inode.getGroup())));
        });
  }

  /** A negative time stays as it is. */
  public void setTimes(String src, long mtime, long atime) throws IOException {
    operations.once(
        Call.of("setTimes", "set times", src),
        namespace -> {
          Node node = namespace.lock().path(src, Intent.TARGET).existing();
          namespace.caller().require(node, FsAction.WRITE);
          if (mtime >= 0) {
            namespace.setModificationTime(node, mtime);
          }
          namespace.update(node, inode -> atime < 0 ? inode : inode.setAccessTime(atime));
        });
  }

  /** Returns whether the path is a file. */
  public boolean setReplication(String src, short replication) throws IOException {
    limits.checkReplication(src, replication);
    return operations.once(
        Call.of("setReplication", "set replication for", src),
        Answer.YES_OR_NO,
        namespace -> {
          Node node = namespace.lock().path(src, Intent.TARGET).found();
          namespace.caller().require(node, FsAction.WRITE);
          if (node == null || !node.isFile()) {
            return false;
          }
          reshaping.setReplication(namespace, node, replication);
          return true;
        });
  }
}
