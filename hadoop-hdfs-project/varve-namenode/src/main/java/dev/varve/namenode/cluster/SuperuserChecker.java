package dev.varve.namenode.cluster;

import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.security.AccessControlException;
import org.apache.hadoop.security.UserGroupInformation;

/**
 * Checks for superuser privilege, which the user who runs the NameNode and the members of the
 * superuser group have.
 */
public final class SuperuserChecker {
  private final String name;
  private final String group;
  private final boolean permissionsEnabled;

  public SuperuserChecker(Configuration conf) throws IOException {
    name = UserGroupInformation.getCurrentUser().getShortUserName();
    group =
        conf.get(
            DFSConfigKeys.DFS_PERMISSIONS_SUPERUSERGROUP_KEY,
            DFSConfigKeys.DFS_PERMISSIONS_SUPERUSERGROUP_DEFAULT);
    permissionsEnabled =
        conf.getBoolean(
            DFSConfigKeys.DFS_PERMISSIONS_ENABLED_KEY,
            DFSConfigKeys.DFS_PERMISSIONS_ENABLED_DEFAULT);
  }

  /** The user of the RPC call that this thread serves, or else the thread's own user. */
  public static UserGroupInformation getRemoteUser() throws IOException {
    UserGroupInformation remote = Server.getRemoteUser();
    return remote != null ? remote : UserGroupInformation.getCurrentUser();
  }

  public String name() {
    return name;
  }

  public String group() {
    return group;
  }

  public boolean isSuperuser(UserGroupInformation user) {
    return user.getShortUserName().equals(name) || user.getGroupsSet().contains(group);
  }

  /** Refuses a caller who is no superuser, unless permissions are switched off. */
  public void checkSuperuserPrivilege() throws IOException {
    checkCaller("");
  }

  /** Like {@link #checkSuperuserPrivilege()}, and names the operation in the refusal. */
  public void checkSuperuserPrivilege(String operation) throws IOException {
    checkCaller(" for operation " + operation);
  }

  private void checkCaller(String purpose) throws IOException {
    UserGroupInformation caller = getRemoteUser();
    if (permissionsEnabled && !isSuperuser(caller)) {
      throw new AccessControlException(
          "Access denied for user %s. Superuser privilege is required%s"
              .formatted(caller.getShortUserName(), purpose));
    }
  }
}
