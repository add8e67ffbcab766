package dev.varve.namenode.quota;

import com.google.common.math.LongMath;
import dev.varve.namenode.inode.rows.FileUnderConstruction;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.rows.StoredQuotaCounts;
import java.util.Collections;
import java.util.Map;
import java.util.function.IntUnaryOperator;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.BlockStoragePolicy;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockStoragePolicySuite;

/**
 * A number of names and bytes as quotas count them, or a difference between two such figures. The
 * bytes are kept apart by replication and storage policy. That way, bytes without a policy of their
 * own can take the policy of whichever directory they are moved into.
 */
public record QuotaCounts(StoredQuotaCounts amount) {
  public static final QuotaCounts NONE = new QuotaCounts(StoredQuotaCounts.getDefaultInstance());
  public static final QuotaCounts ONE_NAME =
      new QuotaCounts(StoredQuotaCounts.newBuilder().setNames(1).build());

  private static final int POLICY_UNIT = 1 << 16;
  private static final BlockStoragePolicySuite POLICIES =
      BlockStoragePolicySuite.createDefaultSuite();

  /** The live usage of one inode. A block that is being written counts as full. */
  public static QuotaCounts of(Inode inode) {
    FileUnderConstruction writer = inode.getLive().getWriter();
    long bytes =
        writer.getBlockId() == 0
            ? inode.getLength()
            : writer.getBlockOffset() + inode.getBlockSize();
    return ONE_NAME
        .plus(ofBytes(bytes, inode.getReplication()))
        .withDefaultPolicy(inode.getStoragePolicy());
  }

  /**
   * The live usage of one inode beneath {@code top}, with any storage policy that it inherits from
   * a directory between the two. The policy of {@code top} itself is not applied.
   */
  public static QuotaCounts of(ResolvedInode node, ResolvedInode top) {
    QuotaCounts usage = of(node.inode());
    for (ResolvedInode above = node;
        above != null && above.id() != top.id();
        above = above.parent()) {
      usage = usage.withDefaultPolicy(above.inode().getStoragePolicy());
    }
    return usage;
  }

  static QuotaCounts ofBytes(long bytes, int replication) {
    return bytes == 0
        ? NONE
        : new QuotaCounts(StoredQuotaCounts.newBuilder().putBytes(replication, bytes).build());
  }

  public QuotaCounts plus(QuotaCounts other) {
    return combined(other, 1, 0);
  }

  QuotaCounts minus(QuotaCounts other) {
    return combined(other, -1, 0);
  }

  /** Gives a storage policy to the bytes that have none. */
  public QuotaCounts withDefaultPolicy(int policy) {
    return policy == 0 ? this : NONE.combined(this, 1, policy);
  }

  public long names() {
    return amount.getNames();
  }

  /** The bytes before replication. */
  public long length() {
    return weightedSum(kind -> 1);
  }

  /** The bytes times their replication. */
  public long space() {
    return weightedSum(kind -> kind % POLICY_UNIT);
  }

  /** The space that the storage policies put on one storage type. */
  public long space(StorageType type) {
    return weightedSum(
        kind -> {
          BlockStoragePolicy policy =
              kind < POLICY_UNIT ? null : POLICIES.getPolicy((byte) (kind / POLICY_UNIT));
          return policy == null || !type.supportTypeQuota()
              ? 0
              : Collections.frequency(
                  policy.chooseStorageTypes((short) (kind % POLICY_UNIT)), type);
        });
  }

  @Override
  public String toString() {
    return "%d names and %d bytes".formatted(names(), space());
  }

  private long weightedSum(IntUnaryOperator weight) {
    long sum = 0;
    for (Map.Entry<Integer, Long> bytes : amount.getBytesMap().entrySet()) {
      long replicated =
          LongMath.saturatedMultiply(bytes.getValue(), weight.applyAsInt(bytes.getKey()));
      sum = LongMath.saturatedAdd(sum, replicated);
    }
    return sum;
  }

  private QuotaCounts combined(QuotaCounts other, int sign, int policy) {
    StoredQuotaCounts.Builder sum = amount.toBuilder().setNames(names() + sign * other.names());
    other
        .amount
        .getBytesMap()
        .forEach(
            (given, bytes) -> {
              int kind = given < POLICY_UNIT ? given + policy * POLICY_UNIT : given;
              long total = sum.getBytesOrDefault(kind, 0) + sign * bytes;
              if (total == 0) {
                sum.removeBytes(kind);
              } else {
                sum.putBytes(kind, total);
              }
            });
    return new QuotaCounts(sum.build());
  }
}
