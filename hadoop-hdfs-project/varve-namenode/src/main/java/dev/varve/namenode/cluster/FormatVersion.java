package dev.varve.namenode.cluster;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException;

/**
 * The version of the stored format, like Apache's layout version. An upgraded store keeps the
 * oldest format until the upgrade is finalized, so that NameNodes of the first release can still
 * share it.
 */
public final class FormatVersion {
  public static final int OLDEST = 1;

  /** The format of a new store, and of one whose upgrade has been finalized. */
  public static final int NEWEST = 2;

  private FormatVersion() {}

  /** Whether the store has the newest format. Once it has, no older NameNode can run on it. */
  public static boolean isFinalized(Transaction tx) throws StoreException {
    // Not a settled read, which could deadlock: the transaction that finalizes the upgrade holds
    // this row while it waits for the caller's locks.
    FormatRow row = tx.read(FileSystemIdentity.TABLE, FileSystemIdentity.KEY);
    return requireNonNull(row).getVersion() == NEWEST;
  }

  /**
   * Fails unless the upgrade is finalized. For features that an older NameNode would get wrong.
   *
   * @param feature starts the message, as in "Cancelling a job"
   */
  public static void requireFinalized(Transaction tx, String feature) throws IOException {
    if (!isFinalized(tx)) {
      throw new UnsupportedActionException(
          "%s needs store format %d: once every NameNode runs this release, run 'hdfs dfsadmin -finalizeUpgrade'"
              .formatted(feature, NEWEST));
    }
  }

  /**
   * Raises the store to the newest format, and returns false if it has that already. No NameNode
   * can join until the transaction ends.
   */
  public static boolean finalizeUpgrade(Transaction tx) throws IOException {
    FormatRow row =
        requireNonNull(
            tx.lock(FileSystemIdentity.TABLE, FileSystemIdentity.KEY, LockMode.EXCLUSIVE));
    if (row.getVersion() == NEWEST) {
      return false;
    }
    List<String> older =
        StoreMembership.readMemberRows(tx, Visibility.SETTLED).values().stream()
            .filter(member -> member.getNewestFormat() < NEWEST)
            .map(MemberRow::getAddress)
            .sorted()
            .toList();
    if (!older.isEmpty()) {
      throw new IOException(
          "Cannot finalize the upgrade while NameNodes of an earlier release are running: "
              + String.join(", ", older));
    }
    tx.put(
        FileSystemIdentity.TABLE,
        FileSystemIdentity.KEY,
        row.toBuilder().setVersion(NEWEST).build());
    return true;
  }
}
