package dev.varve.namenode.quota;

import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.Quota;
import dev.varve.namenode.namespace.ResolvedInode;
import java.util.function.LongConsumer;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.QuotaByStorageTypeExceededException;
import org.apache.hadoop.hdfs.protocol.QuotaExceededException;
import org.jspecify.annotations.Nullable;

/**
 * Sets, reports and verifies the limits in a directory's inode, with Apache's special values and
 * exceptions.
 */
public final class QuotaLimits {
  private QuotaLimits() {}

  /**
   * Sets the limits as {@link ClientProtocol#setQuota} asks.
   *
   * @param type null for the limit on all space
   */
  public static Inode.Builder set(
      Inode.Builder inode, long names, long space, @Nullable StorageType type) {
    Quota.Builder quota = inode.getQuota().toBuilder();
    applyLimit(names, quota::setNames, quota::clearNames);
    if (type == null) {
      applyLimit(space, quota::setSpace, quota::clearSpace);
    } else {
      applyLimit(
          space, limit -> quota.putTypes(type.name(), limit), () -> quota.removeTypes(type.name()));
    }
    return quota.build().equals(Quota.getDefaultInstance())
        ? inode.clearQuota()
        : inode.setQuota(quota);
  }

  /** Copies an inode's limits, and the space used, into a report for a client. */
  static void addToReport(Inode inode, QuotaCounts used, QuotaUsage.Builder report) {
    Quota quota = inode.getQuota();
    // In Apache HDFS, / always has a name quota.
    long unlimited =
        inode.getId() == NamespaceTables.ROOT_INODE_ID ? Long.MAX_VALUE : HdfsConstants.QUOTA_RESET;
    report
        .quota(quota.hasNames() ? quota.getNames() : unlimited)
        .spaceQuota(quota.hasSpace() ? quota.getSpace() : HdfsConstants.QUOTA_RESET)
        .spaceConsumed(used.space());
    for (StorageType type : StorageType.values()) {
      report
          .typeQuota(type, quota.getTypesOrDefault(type.name(), HdfsConstants.QUOTA_RESET))
          .typeConsumed(type, used.space(type));
    }
  }

  static void verifyNamespaceQuota(ResolvedInode directory, QuotaCounts before, QuotaCounts after)
      throws QuotaExceededException {
    Quota quota = directory.inode().getQuota();
    if (quota.hasNames() && growsPast(quota.getNames(), before.names(), after.names())) {
      throw withPath(directory, new NSQuotaExceededException(quota.getNames(), after.names()));
    }
  }

  static void verifyStoragespaceQuota(
      ResolvedInode directory, QuotaCounts before, QuotaCounts after)
      throws QuotaExceededException {
    Quota quota = directory.inode().getQuota();
    if (quota.hasSpace() && growsPast(quota.getSpace(), before.space(), after.space())) {
      throw withPath(directory, new DSQuotaExceededException(quota.getSpace(), after.space()));
    }
    for (StorageType type : StorageType.getTypesSupportingQuota()) {
      Long limit = quota.getTypesMap().get(type.name());
      if (limit != null && growsPast(limit, before.space(type), after.space(type))) {
        throw withPath(
            directory, new QuotaByStorageTypeExceededException(limit, after.space(type), type));
      }
    }
  }

  private static boolean growsPast(long limit, long before, long after) {
    return after > before && after > limit;
  }

  private static QuotaExceededException withPath(
      ResolvedInode directory, QuotaExceededException exception) {
    exception.setPathName(directory.path());
    return exception;
  }

  private static void applyLimit(long asked, LongConsumer set, Runnable clear) {
    if (asked == HdfsConstants.QUOTA_RESET) {
      clear.run();
    } else if (asked != HdfsConstants.QUOTA_DONT_SET) {
      set.accept(asked);
    }
  }
}
