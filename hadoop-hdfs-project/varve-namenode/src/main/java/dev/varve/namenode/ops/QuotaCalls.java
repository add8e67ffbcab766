package dev.varve.namenode.ops;

import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.ops.runner.ResultCodec;
import dev.varve.namenode.quota.QuotaLimits;
import dev.varve.namenode.quota.QuotaManager;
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

  private final CallRunner callRunner;
  private final Duration maxCountWait;
  private final boolean allowOwnerSetQuota;
  private final boolean quotaByStorageTypeEnabled;

  public QuotaCalls(Configuration conf, CallRunner callRunner) {
    this.callRunner = callRunner;
    this.maxCountWait =
        Duration.ofMillis(
            conf.getTimeDuration(WAIT_KEY, 10, TimeUnit.SECONDS, TimeUnit.MILLISECONDS));
    this.allowOwnerSetQuota =
        conf.getBoolean(
            DFSConfigKeys.DFS_PERMISSIONS_ALLOW_OWNER_SET_QUOTA_KEY,
            DFSConfigKeys.DFS_PERMISSIONS_ALLOW_OWNER_SET_QUOTA_DEFAULT);
    this.quotaByStorageTypeEnabled =
        conf.getBoolean(
            DFSConfigKeys.DFS_QUOTA_BY_STORAGETYPE_ENABLED_KEY,
            DFSConfigKeys.DFS_QUOTA_BY_STORAGETYPE_ENABLED_DEFAULT);
  }

  /**
   * Returns once the directory's usage has been counted, or after {@link #WAIT_KEY} if that takes
   * longer.
   */
  public void setQuota(String src, long nsQuota, long ssQuota, @Nullable StorageType type)
      throws IOException {
    Call call = Call.of(auditCommandFor(nsQuota, ssQuota), "set quota on", src);
    // Ask before the write: on an RPC handler, asking restarts the call on another thread.
    CallWaits.mayWait();
    long directoryToCount =
        callRunner.writeAtMostOnce(
            call,
            ResultCodec.LONG,
            namespace -> {
              if (!allowOwnerSetQuota) {
                namespace.permissions().checkSuperuser(call.command());
              }
              InodesInPath resolved = namespace.lock().path(src, ResolveMode.FOLLOW_LINK);
              checkOwnerOfParent(namespace, resolved, call);
              checkLimits(nsQuota, ssQuota, type);
              ResolvedInode directory = resolved.existingDirectory();
              boolean isFirstQuota = !directory.inode().hasQuota();
              namespace.update(directory, inode -> QuotaLimits.set(inode, nsQuota, ssQuota, type));
              return isFirstQuota ? directory.id() : 0;
            });
    for (long job :
        callRunner.readUnaudited(
            call, reader -> QuotaManager.pendingJobsFor(reader, directoryToCount))) {
      callRunner.jobWaiter().awaitIfAllowed(job, maxCountWait);
    }
  }

  private static void checkOwnerOfParent(
      NamespaceWriter namespace, InodesInPath resolved, Call call) throws AccessControlException {
    ResolvedInode parent = resolved.ancestor();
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

  private void checkLimits(long nsQuota, long ssQuota, @Nullable StorageType type)
      throws IOException {
    if (Math.min(nsQuota, ssQuota) < HdfsConstants.QUOTA_RESET) {
      throw new IllegalArgumentException(
          "Illegal value for nsQuota or ssQuota : " + nsQuota + " and " + ssQuota);
    }
    if (type != null && !quotaByStorageTypeEnabled) {
      throw new UnsupportedActionException(
          "Failed to set quota by storage type because "
              + DFSConfigKeys.DFS_QUOTA_BY_STORAGETYPE_ENABLED_KEY
              + " is set to false");
    }
    if (type != null && nsQuota != HdfsConstants.QUOTA_DONT_SET) {
      throw new UnsupportedActionException("A quota by storage type cannot limit names");
    }
  }

  private static String auditCommandFor(long nsQuota, long ssQuota) {
    if (ssQuota == HdfsConstants.QUOTA_DONT_SET) {
      return nsQuota == HdfsConstants.QUOTA_RESET ? "clearQuota" : "setQuota";
    }
    boolean clears =
        nsQuota == HdfsConstants.QUOTA_DONT_SET && ssQuota == HdfsConstants.QUOTA_RESET;
    return clears ? "clearSpaceQuota" : "setSpaceQuota";
  }
}
