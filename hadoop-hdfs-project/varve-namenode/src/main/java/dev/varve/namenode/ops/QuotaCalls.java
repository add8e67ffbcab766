package dev.varve.namenode.ops;

import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.quota.QuotaLimits;
import dev.varve.namenode.quota.Quotas;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/** The call that sets and clears quotas. */
public final class QuotaCalls {
  public static final String WAIT_KEY = "dfs.varve.quota.count.wait";

  private final Operations operations;
  private final Duration patience;
  private final boolean allowsOwners;
  private final boolean allowsTypes;

  public QuotaCalls(Configuration conf, Operations operations) {
    this.operations = operations;
    this.patience =
        Duration.ofMillis(
            conf.getTimeDuration(WAIT_KEY, 10, TimeUnit.SECONDS, TimeUnit.MILLISECONDS));
    this.allowsOwners =
        conf.getBoolean(
            DFSConfigKeys.DFS_PERMISSIONS_ALLOW_OWNER_SET_QUOTA_KEY,
            DFSConfigKeys.DFS_PERMISSIONS_ALLOW_OWNER_SET_QUOTA_DEFAULT);
    this.allowsTypes =
        conf.getBoolean(
            DFSConfigKeys.DFS_QUOTA_BY_STORAGETYPE_ENABLED_KEY,
            DFSConfigKeys.DFS_QUOTA_BY_STORAGETYPE_ENABLED_DEFAULT);
  }

  /**
   * Returns once the directory's usage has been counted, or after {@link #WAIT_KEY} if that takes
   * longer.
   */
  public void setQuota(String src, long names, long space, @Nullable StorageType type)
      throws IOException {
    Call call = Call.of(commandFor(names, space), "set quota on", src);
    // Ask before the write: on an RPC handler, asking restarts the call on another thread.
    CallWaits.mayWait();
    long counted =
        operations.once(
            call,
            Answer.NUMBER,
            namespace -> {
              if (!allowsOwners) {
                namespace.permissions().checkSuperuser(call.command());
              }
              Lookup lookup = namespace.lock().path(src, Intent.TARGET);
              checkOwnerOfParent(namespace, lookup, call);
              checkLimits(names, space, type);
              Node directory = lookup.directory();
              boolean isFirst = !directory.inode().hasQuota();
              namespace.update(directory, inode -> QuotaLimits.set(inode, names, space, type));
              return isFirst ? directory.id() : 0;
            });
    for (long job : operations.prepare(call, tree -> Quotas.jobsFor(tree, counted))) {
      operations.waits().linger(job, patience);
    }
  }

  private static void checkOwnerOfParent(Namespace namespace, Lookup lookup, Call call)
      throws AccessControlException {
    Node parent = lookup.ancestor();
    try {
      if (parent == null) {
        namespace.permissions().checkSuperuser(call.command());
      } else {
        namespace.permissions().check(parent, RequiredAccess.OWNER);
      }
    } catch (AccessControlException e) {
      throw new AccessControlException(
          "Access denied for user %s. Superuser or owner of parent folder privilege is required"
              .formatted(namespace.caller().user()));
    }
  }

  private void checkLimits(long names, long space, @Nullable StorageType type) throws IOException {
    if (Math.min(names, space) < HdfsConstants.QUOTA_RESET) {
      throw new IllegalArgumentException(
          "Illegal value for nsQuota or ssQuota : " + names + " and " + space);
    }
    if (type != null && !allowsTypes) {
      throw new UnsupportedActionException(
          "Failed to set quota by storage type because "
              + DFSConfigKeys.DFS_QUOTA_BY_STORAGETYPE_ENABLED_KEY
              + " is set to false");
    }
    if (type != null && names != HdfsConstants.QUOTA_DONT_SET) {
      throw new UnsupportedActionException("A quota by storage type cannot limit names");
    }
  }

  private static String commandFor(long names, long space) {
    if (space == HdfsConstants.QUOTA_DONT_SET) {
      return names == HdfsConstants.QUOTA_RESET ? "clearQuota" : "setQuota";
    }
    boolean clears = names == HdfsConstants.QUOTA_DONT_SET && space == HdfsConstants.QUOTA_RESET;
    return clears ? "clearSpaceQuota" : "setSpaceQuota";
  }
}
