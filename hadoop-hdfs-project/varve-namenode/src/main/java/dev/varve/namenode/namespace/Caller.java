package dev.varve.namenode.namespace;

import dev.varve.namenode.inode.rows.Inode;
import java.util.Set;
import java.util.function.Supplier;

/**
 * The user on whose behalf an operation runs. {@link PermissionChecker} decides what they may do.
 *
 * @param clientMachine the address from which the call came; empty if it did not come over the
 *     network
 * @param isPermissionChecked whether permissions apply: false for a superuser, and for everybody if
 *     permissions are switched off
 */
public record Caller(
    String user,
    Supplier<Set<String>> groups,
    String clientMachine,
    boolean isSuperuser,
    boolean isPermissionChecked) {
  /** The NameNode itself, which passes every permission check. */
  public static final Caller SYSTEM = new Caller("", Set::of, "", true, false);

  public boolean isMemberOf(String group) {
    return groups.get().contains(group);
  }

  public boolean owns(Inode inode) {
    return user.equals(inode.getOwner());
  }
}
