package dev.varve.namenode.cluster;

import static java.util.Objects.requireNonNull;

import com.google.common.annotations.VisibleForTesting;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import java.time.Clock;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.ThreadLocalRandom;

/**
 * The ids of a file system, which Apache HDFS keeps in its VERSION file. They are stored in the
 * format row, along with the format version. DataNodes refuse a NameNode whose ids differ from
 * theirs.
 */
public record FileSystemIdentity(
    int namespaceId, String clusterId, String blockPoolId, long cTime) {

  static final Table<FormatRow> TABLE = Table.declare(10, "format", FormatRow.parser());
  static final Key KEY = Key.of(0);

  /** The identity of a new file system, in a cluster of its own. */
  public static FileSystemIdentity generate(Clock clock) {
    return generate("CID-" + UUID.randomUUID(), clock);
  }

  /**
   * The identity of a new file system. It has a new block pool id, so blocks that DataNodes hold
   * from an earlier file system are not mistaken for its own.
   */
  public static FileSystemIdentity generate(String clusterId, Clock clock) {
    ThreadLocalRandom random = ThreadLocalRandom.current();
    long now = clock.millis();
    String blockPoolId = "BP-" + random.nextInt(Integer.MAX_VALUE) + "-127.0.0.1-" + now;
    return new FileSystemIdentity(
        random.nextInt(1, Integer.MAX_VALUE), clusterId, blockPoolId, now);
  }

  /**
   * The identity in the store, or nothing if it has not been formatted.
   *
   * @throws StoreException if this release cannot read the store's format
   */
  public static Optional<FileSystemIdentity> read(Transaction tx) throws StoreException {
    FormatRow row = tx.readSettled(TABLE, KEY);
    if (row == null) {
      return Optional.empty();
    }
    if (row.getVersion() < FormatVersion.OLDEST || row.getVersion() > FormatVersion.NEWEST) {
      throw new StoreException(
          "The store has format version %d, but this release reads versions %d to %d: run the release that wrote it"
              .formatted(row.getVersion(), FormatVersion.OLDEST, FormatVersion.NEWEST));
    }
    if (row.getImporting()) {
      throw new StoreException(
          "The store holds part of an import that is running or was interrupted: 'hdfs namenode -import IMAGE_DIR -force' starts it again");
    }
    return Optional.of(
        new FileSystemIdentity(
            row.getNamespaceId(), row.getClusterId(), row.getBlockPoolId(), row.getCTime()));
  }

  /** Whether the store holds a file system of any format, or part of an imported one. */
  public static boolean exists(Transaction tx) throws StoreException {
    return tx.readSettled(TABLE, KEY) != null;
  }

  /**
   * Fails if this release cannot serve the store's format, and share-locks the format row until the
   * transaction ends. A NameNode calls this as it joins, so it cannot join in the middle of the
   * transaction that checks all members and finalizes an upgrade.
   */
  static void checkAndLockFormat(Transaction tx) throws StoreException {
    tx.lock(TABLE, KEY, LockMode.SHARED);
    read(tx);
  }

  /**
   * Sets or clears the mark of an unfinished import. No NameNode starts on a store with that mark.
   */
  public static void setImporting(Transaction tx, boolean importing) {
    tx.updateAtCommit(
        TABLE, KEY, row -> requireNonNull(row).toBuilder().setImporting(importing).build());
  }

  /** Marks the store as formatted. */
  public void insert(Transaction tx) throws StoreException {
    insert(tx, FormatVersion.NEWEST);
  }

  @VisibleForTesting
  public void insert(Transaction tx, int version) throws StoreException {
    tx.insert(
        TABLE,
        KEY,
        FormatRow.newBuilder()
            .setVersion(version)
            .setNamespaceId(namespaceId)
            .setClusterId(clusterId)
            .setBlockPoolId(blockPoolId)
            .setCTime(cTime)
            .build());
  }
}
