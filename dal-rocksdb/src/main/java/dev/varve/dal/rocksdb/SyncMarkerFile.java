package dev.varve.dal.rocksdb;

import com.google.common.util.concurrent.ThreadFactoryBuilder;
import dev.varve.dal.StoreException;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A file with the number of the last batch that was synced, and its complement as a checksum. A WAL
 * that ends before that batch is damaged. One that breaks off after it has lost only unacknowledged
 * commits, as in a power cut.
 *
 * <p>The file itself is synced once a second, so that no commit waits for it. A power cut can thus
 * leave it behind the WAL, but never ahead.
 */
final class SyncMarkerFile {
  static final String NAME = "SYNCED";

  private static final Logger LOG = LoggerFactory.getLogger(SyncMarkerFile.class);
  private static final int BYTES = 2 * Long.BYTES;

  private final RandomAccessFile file;
  private final AtomicBoolean unsynced = new AtomicBoolean();
  private final ScheduledExecutorService timer =
      Executors.newSingleThreadScheduledExecutor(
          new ThreadFactoryBuilder().setDaemon(true).setNameFormat("Store mark").build());
  private volatile boolean failing;

  @SuppressWarnings("FutureReturnValueIgnored") // The task logs its failures.
  SyncMarkerFile(Path directory, long batch) throws IOException {
    file = new RandomAccessFile(directory.resolve(NAME).toFile(), "rw");
    set(batch);
    sync();
    timer.scheduleWithFixedDelay(this::sync, 1, 1, TimeUnit.SECONDS);
  }

  /**
   * The recorded batch number; 0 if the file is missing, or empty because of a power cut during its
   * creation.
   */
  static long read(Path directory) throws IOException {
    Path path = directory.resolve(NAME);
    byte[] bytes = Files.exists(path) ? Files.readAllBytes(path) : new byte[0];
    if (bytes.length == 0) {
      return 0;
    }
    ByteBuffer marker = ByteBuffer.wrap(bytes);
    if (bytes.length != BYTES || marker.getLong(0) != ~marker.getLong(Long.BYTES)) {
      throw new StoreException(
          path + " is damaged. Delete it to open the store without a check for lost commits");
    }
    return marker.getLong(0);
  }

  /**
   * For one thread at a time. A failure is only logged and fails no commit, since the old number is
   * still a valid lower bound.
   */
  void set(long batch) {
    try {
      file.seek(0);
      file.write(ByteBuffer.allocate(BYTES).putLong(batch).putLong(~batch).array());
      unsynced.set(true);
    } catch (IOException e) {
      warn(e);
    }
  }

  void close() {
    timer.shutdown();
    synchronized (this) {
      try (file) {
        sync();
      } catch (IOException e) {
        warn(e);
      }
    }
  }

  private synchronized void sync() {
    try {
      if (unsynced.getAndSet(false)) {
        file.getFD().sync();
        failing = false;
      }
    } catch (IOException e) {
      warn(e);
    }
  }

  private void warn(IOException failure) {
    if (!failing) {
      failing = true;
      LOG.warn("Cannot write {}, so damage to the store's log may go unnoticed", NAME, failure);
    }
  }
}
