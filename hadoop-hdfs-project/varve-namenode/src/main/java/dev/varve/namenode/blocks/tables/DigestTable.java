package dev.varve.namenode.blocks.tables;

import com.google.common.primitives.ImmutableLongArray;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.function.UnaryOperator;

/**
 * What a full block report of a storage is compared with: the storage's {@link ReplicaDigest},
 * followed by a row for each replica that a digest cannot vouch for. Those unconfirmed replicas are
 * expected, or were not finalized when last reported. One scan reads both.
 *
 * <p>Like the other indexes, this table is updated in every transaction that changes a replica,
 * from the rows before and after. So a known range always equals the sum over the block rows and
 * the invalidations of removed blocks. NameNodes of the first release do not update the table, so
 * no range may become known until the upgrade is finalized.
 */
public final class DigestTable {
  /** Keyed by (DataNode; storage index) for a digest, and (DataNode; storage index, block). */
  private static final Table<DigestRow> TABLE =
      Table.declare(2440, "replica_digests", DigestRow.parser());

  /** A storage's digest, and the sorted ids of its unconfirmed replicas. */
  public record StorageSummary(ReplicaDigest digest, ImmutableLongArray unconfirmed) {}

  private DigestTable() {}

  /**
   * Reads the summaries of a DataNode's storages, without locks and as a rule in one round trip.
   */
  public static List<StorageSummary> read(Transaction tx, long node, List<Integer> storages)
      throws StoreException {
    List<KeyRange> ranges =
        storages.stream()
            .map(storage -> KeyRange.prefix(keyOf(node, storage), StoreLimits.MAX_SCAN_ROWS))
            .toList();
    List<List<Row<DigestRow>>> firstPages = tx.scanAll(TABLE, ranges, Visibility.COMMITTED);
    List<StorageSummary> summaries = new ArrayList<>();
    for (int i = 0; i < ranges.size(); i++) {
      summaries.add(readSummary(tx, ranges.get(i), firstPages.get(i)));
    }
    return summaries;
  }

  /** The lock that a change of the storage's replicas would otherwise take at its commit. */
  public static LockRequest lockRequest(long node, int storage) {
    return LockRequest.on(TABLE, keyOf(node, storage), LockMode.EXCLUSIVE);
  }

  /** Changes a storage's digest under its lock, at the commit. */
  public static void edit(
      Transaction tx, long node, int storage, UnaryOperator<ReplicaDigest> change) {
    tx.updateAtCommit(
        TABLE, keyOf(node, storage), row -> change.apply(ReplicaDigest.fromRow(row)).toRow());
  }

  /** Removes the digests of a locked DataNode that has no replica left. */
  public static void remove(Transaction tx, long node, int storageCount) {
    for (int storage = 0; storage < storageCount; storage++) {
      tx.updateAtCommit(TABLE, keyOf(node, storage), row -> null);
    }
  }

  public static boolean isUnconfirmed(ReplicaEntryOrBuilder replica) {
    return replica.getVouched() || (replica.getStamp() != 0 && !replica.getFinalized());
  }

  /** Lists a replica as unconfirmed, or ceases to. The row that records it must be locked. */
  public static void setUnconfirmed(
      Transaction tx, long node, int storage, long block, boolean unconfirmed)
      throws StoreException {
    Key key = keyOf(node, storage).add(block);
    if (unconfirmed) {
      tx.put(TABLE, key, DigestRow.getDefaultInstance());
    } else {
      tx.delete(TABLE, key);
    }
  }

  /** Updates the table for a change of a block's replicas. */
  static void update(
      Transaction tx, long block, Collection<ReplicaEntry> before, Collection<ReplicaEntry> after)
      throws StoreException {
    updateForUnmatched(tx, block, before, after, -1);
    updateForUnmatched(tx, block, after, before, 1);
  }

  /** Adds or subtracts, by the sign, what the replicas contribute and the others do not. */
  private static void updateForUnmatched(
      Transaction tx,
      long block,
      Collection<ReplicaEntry> replicas,
      Collection<ReplicaEntry> others,
      int sign)
      throws StoreException {
    for (ReplicaEntry replica : replicas) {
      ReplicaEntry other = onSameStorage(replica, others);
      if (isUnconfirmed(replica) && !isUnconfirmed(other)) {
        setUnconfirmed(tx, replica.getNode(), replica.getVolume(), block, sign > 0);
      }
      boolean hashesAlike =
          other.getFinalized()
              && other.getStamp() == replica.getStamp()
              && other.getLength() == replica.getLength();
      if (replica.getFinalized() && !hashesAlike) {
        edit(
            tx,
            replica.getNode(),
            replica.getVolume(),
            digest -> digest.plus(sign, block, replica.getStamp(), replica.getLength()));
      }
    }
  }

  private static ReplicaEntry onSameStorage(ReplicaEntry replica, Collection<ReplicaEntry> others) {
    for (ReplicaEntry other : others) {
      if (other.getNode() == replica.getNode() && other.getVolume() == replica.getVolume()) {
        return other;
      }
    }
    return ReplicaEntry.getDefaultInstance();
  }

  private static StorageSummary readSummary(
      Transaction tx, KeyRange range, List<Row<DigestRow>> firstPage) throws StoreException {
    ReplicaDigest digest = ReplicaDigest.ABSENT;
    ImmutableLongArray.Builder unconfirmed = ImmutableLongArray.builder();
    List<Row<DigestRow>> page = firstPage;
    while (true) {
      for (Row<DigestRow> row : page) {
        if (row.key().equals(range.from())) {
          digest = ReplicaDigest.fromRow(row.value());
        } else {
          Key.ColumnReader columns = row.key().columns();
          columns.nextLong();
          unconfirmed.add(columns.nextLong());
        }
      }
      if (page.size() < range.limit()) {
        return new StorageSummary(digest, unconfirmed.build());
      }
      page = tx.scan(TABLE, range.after(page.get(page.size() - 1).key()));
    }
  }

  private static Key keyOf(long node, int storage) {
    return Key.of(node).add(storage);
  }
}
