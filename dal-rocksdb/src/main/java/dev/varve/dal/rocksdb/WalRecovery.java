package dev.varve.dal.rocksdb;

import dev.varve.dal.StoreException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.rocksdb.Options;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.WALRecoveryMode;

/**
 * Checks that the WAL still holds every acknowledged commit. It opens the store read-only, because
 * a normal open deletes whatever it cannot replay.
 */
final class WalRecovery {
  /** Without a limit, each dry run would open all the SST files. */
  private static final int MAX_OPEN_FILES = 32;

  private WalRecovery() {}

  /**
   * Returns the filter with which to replay the WAL when the store is opened.
   *
   * @throws StoreException if the replay would lose an acknowledged commit
   */
  static WalReplayFilter planReplay(Path directory) throws IOException, RocksDBException {
    if (!Files.exists(directory.resolve("CURRENT"))) {
      return WalReplayFilter.after(0);
    }
    long synced = SyncMarkerFile.read(directory);
    long flushed = dryRunReplay(directory, WalReplayFilter.none());
    long readable =
        flushed >= synced ? flushed : dryRunReplay(directory, WalReplayFilter.after(flushed));
    if (readable < synced) {
      throw new StoreException(
          ("Cannot open the store in %s: its log is damaged. It can be read up to batch %d, but"
                  + " batch %d was acknowledged. Restore a backup, or keep a copy of the directory"
                  + " and delete its file %s to go on without the lost commits")
              .formatted(directory, readable, synced, SyncMarkerFile.NAME));
    }
    return WalReplayFilter.after(flushed);
  }

  static Options withReplayFilter(Options options, WalReplayFilter replay) {
    return options.setWalRecoveryMode(WALRecoveryMode.PointInTimeRecovery).setWalFilter(replay);
  }

  /** The last batch that the store would hold after the replay. */
  private static long dryRunReplay(Path directory, WalReplayFilter replay) throws RocksDBException {
    try (replay;
        Options options = withReplayFilter(new Options().setMaxOpenFiles(MAX_OPEN_FILES), replay);
        RocksDB db = RocksDB.openReadOnly(options, directory.toString())) {
      return WalReplayFilter.lastBatchIn(db);
    }
  }
}
