package dev.varve.namenode.namespace;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.rows.Inode;
import java.util.List;
import java.util.function.Supplier;
import org.apache.hadoop.fs.FSExceptionMessages;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/**
 * Decides whether one caller has the {@link RequiredAccess} that an operation states, in the order
 * and with the messages of Apache's {@code FSPermissionChecker}. It reads nothing from the store.
 *
 * <p>There are three kinds of question, and one private method answers each: {@link #checkPath} for
 * a path, {@link #hasPermission} for a single inode, and {@link #checkSuperuserPrivilege}.
 *
 * <p>A subtree can be too big to read while its path is locked. So an operation that requires
 * access to a subtree calls {@link #checkAllButSubtree}, and its walk passes each inode to {@link
 * #checkInSubtree}.
 */
public final class PermissionChecker {
  private final Caller caller;

  PermissionChecker(Caller caller) {
    this.caller = caller;
  }

  /** Checks a path that need not exist. Nothing is required of an inode that is missing. */
  public void check(InodesInPath path, RequiredAccess required) throws AccessControlException {
    checkAllButSubtree(path, withoutWalk(required));
  }

  /** Checks the path of an inode that exists. */
  public void check(ResolvedInode inode, RequiredAccess required) throws AccessControlException {
    checkAllButSubtree(inode, withoutWalk(required));
  }

  /** Like {@link #check}, for an operation that leaves the subtree to {@link #checkInSubtree}. */
  public void checkAllButSubtree(InodesInPath path, RequiredAccess required)
      throws AccessControlException {
    checkPath(path.lastExisting(), path.missingNames(), required);
  }

  public void checkAllButSubtree(ResolvedInode inode, RequiredAccess required)
      throws AccessControlException {
    checkPath(inode, List.of(), required);
  }

  /** Checks one inode that a walk has reached. The walk starts with {@code top} itself. */
  public void checkInSubtree(ResolvedInode top, ResolvedInode reached, RequiredAccess required)
      throws AccessControlException {
    FsAction subAccess = required.subAccess();
    if (subAccess != null && reached.id() != top.id()) {
      if (required.ignoreEmptyDir()) {
        checkAccess(reached.parent(), subAccess); // Only a child shows that it is not empty.
      }
      checkStickyBit(reached, subAccess);
    }
    if (!(reached.isDirectory() && required.ignoreEmptyDir())) {
      checkAccess(reached, required.inSubtree(reached.inode()));
    }
  }

  /**
   * Like {@link #checkInSubtree(ResolvedInode, ResolvedInode, RequiredAccess)}, for a walk that
   * only reads, and that has inodes' rows without their parents.
   */
  public void checkInSubtree(Inode reached, Supplier<String> path, RequiredAccess required)
      throws AccessControlException {
    FsAction access = required.inSubtree(reached);
    if (access != null) {
      checkInode(reached, path, access, "");
    }
  }

  /** Checks one inode's row, and not the directories above it. The note ends a denial's message. */
  public void checkInode(Inode inode, Supplier<String> path, FsAction access, String note)
      throws AccessControlException {
    if (!hasPermission(inode, access)) {
      throw denial(access, '"' + path.get() + '"' + note);
    }
  }

  /** Checks an operation that is for superusers, or for everybody if permissions are off. */
  public void checkSuperuser(String operation) throws AccessControlException {
    if (caller.isPermissionChecked()) {
      checkSuperuserPrivilege(
          "Access denied for user %s. Superuser privilege is required for operation %s"
              .formatted(caller.user(), operation));
    }
  }

  /** Whether the caller has access to one inode, whatever the directories above it allow. */
  boolean permits(ResolvedInode inode, FsAction access) {
    return hasPermission(inode.inode(), access);
  }

  /** The path consists of that of {@code lastExisting}, and then the names that do not exist. */
  private void checkPath(
      ResolvedInode lastExisting, List<String> missingNames, RequiredAccess required)
      throws AccessControlException {
    if (caller.isPermissionChecked()) {
      ResolvedInode inode = missingNames.isEmpty() ? lastExisting : null;
      ResolvedInode ancestor = inode == null ? lastExisting : inode.parent();
      ResolvedInode parent = missingNames.size() <= 1 ? ancestor : null;
      checkTraverse(ancestor);
      checkStickyBit(inode, required.parentAccess());
      checkAccess(ancestor, required.ancestorAccess());
      checkAccess(parent, required.parentAccess());
      checkAccess(inode, required.access());
      if (required.checkOwner()) {
        checkOwner(inode);
      }
    }
    String superuserDenial = required.superuserDenial();
    if (superuserDenial != null) {
      checkSuperuserPrivilege(superuserDenial);
    }
  }

  private boolean hasPermission(Inode inode, FsAction access) {
    if (!caller.isPermissionChecked()) {
      return true;
    }
    FsPermission mode = Inodes.permission(inode);
    if (caller.owns(inode)) {
      return mode.getUserAction().implies(access);
    }
    if (inode.getAclCount() > 0) {
      return Acl.accessAclOf(inode).permits(caller, inode.getGroup(), access);
    }
    return (caller.isMemberOf(inode.getGroup()) ? mode.getGroupAction() : mode.getOtherAction())
        .implies(access);
  }

  private void checkSuperuserPrivilege(String denial) throws AccessControlException {
    if (!caller.isSuperuser()) {
      throw new AccessControlException(denial);
    }
  }

  /** A file or a symbolic link along the path is for {@link InodesInPath} to report. */
  private void checkTraverse(@Nullable ResolvedInode ancestor) throws AccessControlException {
    if (ancestor != null) {
      for (ResolvedInode above : ancestor.pathInodes()) {
        if (above.isDirectory()) {
          checkAccess(above, FsAction.EXECUTE);
        }
      }
    }
  }

  private void checkAccess(@Nullable ResolvedInode inode, @Nullable FsAction access)
      throws AccessControlException {
    if (inode != null && access != null && !permits(inode, access)) {
      throw denial(access, describe(inode));
    }
  }

  private void checkOwner(@Nullable ResolvedInode inode) throws AccessControlException {
    if (inode != null && !caller.owns(inode.inode())) {
      throw new AccessControlException(
          "Permission denied. user=%s is not the owner of inode=%s"
              .formatted(caller.user(), inode.path()));
    }
  }

  /** In a sticky directory, only its owner and the child's may remove a child. */
  private void checkStickyBit(@Nullable ResolvedInode child, @Nullable FsAction parentAccess)
      throws AccessControlException {
    if (!caller.isPermissionChecked()
        || child == null
        || parentAccess == null
        || !parentAccess.implies(FsAction.WRITE)) {
      return;
    }
    ResolvedInode parent = child.parent();
    if (parent != null
        && Inodes.permission(parent.inode()).getStickyBit()
        && !caller.owns(parent.inode())
        && !caller.owns(child.inode())) {
      throw new AccessControlException(
          "%s: user=%s, path=%s, parent=%s"
              .formatted(
                  FSExceptionMessages.PERMISSION_DENIED_BY_STICKY_BIT,
                  caller.user(),
                  describe(child),
                  describe(parent)));
    }
  }

  private AccessControlException denial(FsAction access, String inode) {
    return new AccessControlException(
        "Permission denied: user=%s, access=%s, inode=%s".formatted(caller.user(), access, inode));
  }

  private static RequiredAccess withoutWalk(RequiredAccess required) {
    checkArgument(!required.coversSubtree(), "Only a walk can check a subtree: %s", required);
    return required;
  }

  private static String describe(ResolvedInode node) {
    Inode inode = node.inode();
    return "\"%s\":%s:%s:%s%s"
        .formatted(
            node.path(),
            inode.getOwner(),
            inode.getGroup(),
            node.isDirectory() ? "d" : "-",
            Inodes.permission(inode));
  }
}
