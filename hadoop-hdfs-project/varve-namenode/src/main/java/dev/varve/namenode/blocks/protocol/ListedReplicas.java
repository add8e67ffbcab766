package dev.varve.namenode.blocks.protocol;

import dev.varve.namenode.blocks.tables.ReplicaDigest;
import java.util.Arrays;
import java.util.BitSet;
import java.util.function.LongPredicate;
import java.util.stream.LongStream;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;

/** Replicas from the full block report of one storage, sorted by id and at 24 bytes each. */
final class ListedReplicas {
  private final int storageIndex;
  private final long[] blocks;
  private final long[] stamps;
  private final long[] lengths;
  private final BitSet finalized = new BitSet();

  /** Keeps the replicas that are not finalized, and those of the wanted blocks. */
  ListedReplicas(int storageIndex, BlockListAsLongs report, LongPredicate isWanted) {
    this.storageIndex = storageIndex;
    LongStream.Builder kept = LongStream.builder();
    for (BlockListAsLongs.BlockReportReplica replica : report) {
      if (!isFinalized(replica) || isWanted.test(replica.getBlockId())) {
        kept.add(replica.getBlockId());
      }
    }
    blocks = sortedDistinct(kept.build().toArray());
    stamps = new long[blocks.length];
    lengths = new long[blocks.length];
    for (BlockListAsLongs.BlockReportReplica replica : report) {
      int index = indexOf(replica.getBlockId());
      if (index >= 0) {
        stamps[index] = replica.getGenerationStamp();
        lengths[index] = replica.getNumBytes();
        finalized.set(index, isFinalized(replica));
      }
    }
  }

  static boolean isFinalized(BlockListAsLongs.BlockReportReplica replica) {
    return replica.getState() == HdfsServerConstants.ReplicaState.FINALIZED;
  }

  /** Sorts in place. {@link LongStream#distinct} would box every id. */
  static long[] sortedDistinct(long[] ids) {
    Arrays.sort(ids);
    int size = 0;
    for (long id : ids) {
      if (size == 0 || ids[size - 1] != id) {
        ids[size++] = id;
      }
    }
    return size == ids.length ? ids : Arrays.copyOf(ids, size);
  }

  int size() {
    return blocks.length;
  }

  /** The block's place in the list, or a negative number. */
  int indexOf(long block) {
    return Arrays.binarySearch(blocks, block);
  }

  ReportedReplica get(int index) {
    ReportedReplica.Kind kind =
        finalized.get(index) ? ReportedReplica.Kind.FINALIZED : ReportedReplica.Kind.UNFINALIZED;
    return new ReportedReplica(blocks[index], kind, storageIndex, stamps[index], lengths[index], 0);
  }

  /** The digest of these replicas, in ranges that suit them. */
  ReplicaDigest digest() {
    return sumInto(
        ReplicaDigest.builderFor(finalized.stream().mapToLong(i -> blocks[i]).toArray()));
  }

  /** Whether these are exactly the replicas that the digest sums up. */
  boolean matches(ReplicaDigest digest) {
    return sumInto(digest.builderWithSameRanges()).equals(digest);
  }

  private ReplicaDigest sumInto(ReplicaDigest.Builder digest) {
    finalized.stream().forEach(i -> digest.add(blocks[i], stamps[i], lengths[i]));
    return digest.build();
  }
}
