package dev.varve.namenode.blocks.protocol;

import com.google.common.collect.Iterators;
import com.google.common.primitives.Longs;
import dev.varve.namenode.blocks.tables.BlockIdRange;
import dev.varve.namenode.blocks.tables.DigestTable;
import dev.varve.namenode.blocks.tables.ReplicaDigest;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import java.util.Arrays;
import java.util.BitSet;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.jspecify.annotations.Nullable;

/**
 * Works out where the full block report of one storage differs from the store. It starts from the
 * digest, and {@link ReplicaScanner} then shows it the rows of the ranges that do not match.
 */
final class StorageReportDiff {
  private final int storageIndex;
  private final long[] unconfirmed;
  private final ListedReplicas listed;
  private final boolean listsAll;

  /** The ranges of the digest that do not match the report. */
  private final BitSet differing = new BitSet();

  /** Which of {@link #listed} the rows already have. */
  private final BitSet recorded = new BitSet();

  /** Which of {@link #unconfirmed} the scan has found to be so. */
  private final BitSet foundUnconfirmed = new BitSet();

  private final LongStream.Builder inBlockRows = LongStream.builder();
  private final LongStream.Builder unlisted = LongStream.builder();
  private final LongStream.Builder misindexed = LongStream.builder();
  private long @Nullable [] sortedInBlockRows;
  private ReplicaDigest digest;
  private ReplicaDigest.Builder scanned;

  /**
   * @param mayBuildDigest whether the store's format allows ranges to become known
   */
  StorageReportDiff(
      int storageIndex,
      BlockListAsLongs report,
      DigestTable.StorageSummary stored,
      boolean mayBuildDigest) {
    this.storageIndex = storageIndex;
    unconfirmed = stored.unconfirmed().toArray();
    digest = stored.digest();
    scanned = digest.builderWithSameRanges();

    ReplicaDigest.Builder reported = digest.builderWithSameRanges();
    boolean hasUnfinalized = false;
    for (BlockListAsLongs.BlockReportReplica replica : report) {
      if (ListedReplicas.isFinalized(replica)) {
        reported.add(replica.getBlockId(), replica.getGenerationStamp(), replica.getNumBytes());
      } else {
        hasUnfinalized = true;
      }
    }
    for (int i = 0; i < digest.ranges().size(); i++) {
      differing.set(i, !digest.ranges().get(i).equals(reported.range(i)));
    }
    listsAll = mayBuildDigest && (digest.isWhollyUnknown() || digest.isLopsided());
    boolean isNeeded = listsAll || hasUnfinalized || !differing.isEmpty() || unconfirmed.length > 0;
    listed =
        new ListedReplicas(
            storageIndex,
            isNeeded ? report : BlockListAsLongs.EMPTY,
            block ->
                listsAll
                    || differing.get(reported.indexOf(block))
                    || Arrays.binarySearch(unconfirmed, block) >= 0);
  }

  int storageIndex() {
    return storageIndex;
  }

  /** How many replicas this object holds in the heap. */
  int heldReplicas() {
    return listed.size() + unconfirmed.length;
  }

  /** About how many replicas there are to look at, if the digest is known. */
  long work() {
    return heldReplicas() + differing.stream().mapToLong(i -> digest.ranges().get(i).count()).sum();
  }

  ReplicaDigest digest() {
    return digest;
  }

  /** The whole report, if the digest's ranges should be cut afresh from it. */
  Optional<ListedReplicas> listForNewRanges() {
    return listsAll ? Optional.of(listed) : Optional.empty();
  }

  /** Goes on from a digest whose ranges are all unknown. Only before the scan. */
  void restartWith(ReplicaDigest unknown) {
    digest = unknown;
    scanned = digest.builderWithSameRanges();
    differing.clear();
    differing.set(0, digest.ranges().size());
  }

  /** The ranges that differ from the report, and have replicas that the scan has not found yet. */
  List<BlockIdRange> rangesToScan() {
    return differing.stream()
        .filter(i -> !digest.ranges().get(i).equals(scanned.range(i)))
        .mapToObj(
            i -> new BlockIdRange(storageIndex, digest.firstOf(i), digest.ranges().get(i).last()))
        .toList();
  }

  /** Takes note of a replica that a block's row has on this storage. */
  void onBlockRow(long block, ReplicaEntry replica) {
    inBlockRows.add(block);
    onScanned(block, replica);
  }

  /**
   * Takes note of an invalidation on this storage, after all block rows. It is skipped if the
   * block's row has been seen, even if the block has been removed since.
   */
  void onInvalidation(long block, ReplicaEntry replica) {
    if (sortedInBlockRows == null) {
      sortedInBlockRows = ListedReplicas.sortedDistinct(inBlockRows.build().toArray());
    }
    if (Arrays.binarySearch(sortedInBlockRows, block) < 0) {
      onScanned(block, replica);
    }
  }

  private void onScanned(long block, ReplicaEntry replica) {
    if (replica.getFinalized()) {
      scanned.add(block, replica.getStamp(), replica.getLength());
    }
    if (DigestTable.isUnconfirmed(replica)) {
      int indexed = Arrays.binarySearch(unconfirmed, block);
      if (indexed >= 0) {
        foundUnconfirmed.set(indexed);
      } else if (isInUnknownRange(block)) {
        misindexed.add(block);
      }
    }
    int index = listed.indexOf(block);
    if (index >= 0) {
      recorded.set(index, listed.get(index).isRecordedAs(replica));
    } else if (replica.getSource() == 0) {
      unlisted.add(block);
    }
  }

  /**
   * The blocks that may be wrongly present in or absent from the list of unconfirmed replicas, as
   * NameNodes of the first release leave it. Call this once, after the scan.
   */
  List<Long> misindexedBlocks() {
    for (int i = 0; i < unconfirmed.length; i++) {
      if (!foundUnconfirmed.get(i) && isInUnknownRange(unconfirmed[i])) {
        misindexed.add(unconfirmed[i]);
      }
    }
    return Longs.asList(misindexed.build().toArray());
  }

  /** What the scan found in the ranges for which the digest has something else, by their index. */
  Map<Integer, ReplicaDigest.Range> digestCorrections() {
    Map<Integer, ReplicaDigest.Range> corrections = new HashMap<>();
    differing.stream()
        .filter(i -> !digest.ranges().get(i).equals(scanned.range(i)))
        .forEach(i -> corrections.put(i, scanned.range(i)));
    return corrections;
  }

  /** What has to be applied to the rows. Call this once, after the scan. */
  Iterator<ReportedReplica> changes() {
    Arrays.stream(unconfirmed).filter(block -> listed.indexOf(block) < 0).forEach(unlisted);
    return Iterators.concat(
        IntStream.range(0, listed.size())
            .filter(i -> !recorded.get(i))
            .mapToObj(listed::get)
            .filter(this::mayBeNews)
            .iterator(),
        Arrays.stream(ListedReplicas.sortedDistinct(unlisted.build().toArray()))
            .mapToObj(block -> ReportedReplica.unlisted(block, storageIndex))
            .iterator());
  }

  private boolean mayBeNews(ReportedReplica replica) {
    return replica.kind() != ReportedReplica.Kind.FINALIZED
        || differing.get(scanned.indexOf(replica.block()))
        || Arrays.binarySearch(unconfirmed, replica.block()) >= 0;
  }

  private boolean isInUnknownRange(long block) {
    return !digest.ranges().get(scanned.indexOf(block)).isKnown();
  }
}
