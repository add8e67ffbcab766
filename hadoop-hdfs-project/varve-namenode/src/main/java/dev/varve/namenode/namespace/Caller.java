package dev.varve.namenode.namespace;

import dev.varve.namenode.namespace.rows.Inode;
import java.util.Set;
import java.util.function.Supplier;
import org.apache.hadoop.fs.FSExceptionMessages;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/**
 * Who asks, and the checks of what they may do.
 *
 * @param machine the address from which the call came; empty if it did not come over the network
 * @param isChecked false for a superuser, and for everybody where permissions are off
 */
public record Caller(
    String user,
    Supplier<Set<String>> groups,
    String machine,
    boolean isSuperuser,
    boolean isChecked) {
  /** The NameNode itself. */
  public static final Caller SYSTEM = new Caller("", Set::of, "", true, false);

  public boolean isMemberOf(String group) {
    return groups.get().contains(group);
  }

  public boolean owns(Inode inode) {
    return user.equals(inode.getOwner());
  }

  public boolean may(Inode inode, FsAction access) {
    if (!isChecked) {
      return true;
    }
    FsPermission mode = Inodes.permission(inode);
    if (owns(inode)) {
      return mode.getUserAction().implies(access);
    }
    if (inode.getAclCount() > 0) {
      return Acl.accessOf(inode).admits(this, inode.getGroup(), access);
    }
    return (isMemberOf(inode.getGroup()) ? mode.getGroupAction() : mode.getOtherAction())
        .implies(access);
  }

  /** There is nothing to check on an inode that does not exist. */
  public void require(@Nullable Node node, FsAction access) throws AccessControlException {
    if (node != null && !may(node.inode(), access)) {
      throw new AccessControlException(
          "Permission denied: user=%s, access=%s, inode=%s"
              .formatted(user, access, describe(node)));
    }
  }

  public void requireOwnerOf(Node node) throws AccessControlException {
    if (isChecked && !owns(node.inode())) {
      throw new AccessControlException(
          "Permission denied. user=%s is not the owner of inode=%s".formatted(user, node.path()));
    }
  }

  public void requireSuperuser(String operation) throws AccessControlException {
    if (isChecked) {
      throw new AccessControlException(
          "Access denied for user %s. Superuser privilege is required for operation %s"
              .formatted(user, operation));
    }
  }

  /** Checks that the path's entry may be taken out of its directory. */
  public void requireRemovable(Lookup lookup) throws AccessControlException {
    Node found = lookup.found();
    if (found != null) {
      requirePastStickyBit(found);
    }
    require(lookup.parent(), FsAction.WRITE);
  }

  public void requirePastStickyBit(Node child) throws AccessControlException {
    Node parent = child.parent();
    if (isChecked
        && parent != null
        && Inodes.permission(parent.inode()).getStickyBit()
        && !owns(parent.inode())
        && !owns(child.inode())) {
      throw new AccessControlException(
          "%s: user=%s, path=%s, parent=%s"
              .formatted(
                  FSExceptionMessages.PERMISSION_DENIED_BY_STICKY_BIT,
                  user,
                  describe(child),
                  describe(parent)));
    }
  }

  private static String describe(Node node) {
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
