package dev.varve.dal.rocksdb;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.BytesValue;
import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.Table;
import dev.varve.dal.spi.StoredRow;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Map;
import java.util.Random;
import java.util.stream.LongStream;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** Real logs, as power cuts and bad disks leave them. Batch n adds row n. */
public class WalRecoveryTest {
  private static final Table<BytesValue> ROWS = Table.declare(30_203, "log", BytesValue.parser());
  private static final long MEMORY = 64 << 20;
  private static final int BATCHES = 12;

  /** Half a block of the log, so that every other batch starts one. */
  private static final int RECORD = 16 << 10;

  /** Leaves room for the headers, the batch's number and the row's key. */
  private static final int VALUE = RECORD - 46;

  @Rule public final TemporaryFolder folder = new TemporaryFolder();

  private Path store;
  private Path logFile;
  private byte[] log;

  @Test
  public void aKillLosesNothing() throws IOException {
    crash(0, 4);
    assertOpensWith(BATCHES);
  }

  @Test
  public void aCutInTheUnsyncedTailLosesOnlyWhatFollows() throws IOException {
    crash(0, 4);
    Files.write(logFile, Arrays.copyOf(log, 6 * RECORD + 100));
    assertOpensWith(6);
  }

  @Test
  public void aPageOfTheTailThatNeverLandedEndsTheLog() throws IOException {
    crash(0, 4);
    zero(5 * RECORD + 4096, 4096);
    assertOpensWith(5);
  }

  @Test
  public void nothingIsReplayedOverZerosBetweenRecords() throws IOException {
    crash(0, 5);
    zero(5 * RECORD, 4096);
    assertOpensWith(5);
  }

  @Test
  public void nothingIsReplayedOverAGapAfterTheTableFiles() throws IOException {
    crash(3, 3);
    zero(0, 4096);
    assertOpensWith(3);
  }

  @Test
  public void aNewLogIsNotReplayedOverTheLostEndOfTheOldOne() throws IOException {
    crash(0, 4);
    splitLog(5, 8);
    assertOpensWith(5);
  }

  @Test
  public void aNewLogIsReplayedAfterAWholeOldOne() throws IOException {
    crash(0, 10);
    splitLog(8, 8);
    assertOpensWith(BATCHES);
  }

  @Test
  public void damageToAcknowledgedCommitsIsRefusedUntilTheMarkIsDeleted() throws IOException {
    crash(0, BATCHES);
    zero(5 * RECORD + 100, 8);
    assertRefused(5);
    assertRefused(5);
    assertThat(logFile).hasBinaryContent(log);
    Files.delete(store.resolve(SyncMarkerFile.NAME));
    assertOpensWith(5);
  }

  @Test
  public void aLogThatHasLostItsAcknowledgedEndIsRefused() throws IOException {
    crash(0, BATCHES);
    Files.write(logFile, Arrays.copyOf(log, log.length - 1));
    assertRefused(BATCHES - 1);
  }

  @Test
  public void aMissingLogIsRefused() throws IOException {
    crash(3, BATCHES);
    Files.delete(logFile);
    assertRefused(3);
  }

  @Test
  public void aDamagedMarkIsRefused() throws IOException {
    crash(0, BATCHES);
    Files.write(store.resolve(SyncMarkerFile.NAME), new byte[16]);
    assertThatThrownBy(() -> RocksDatabase.open(store, MEMORY))
        .hasMessageContaining("SYNCED is damaged");
  }

  @Test
  public void damageAnywhereLeavesTheBatchesBeforeItOrIsRefused() throws IOException {
    long seed = Long.getLong("seed", 1);
    System.out.println("Seed " + seed);
    Random random = new Random(seed);
    for (int round = 0; round < 10; round++) {
      int synced = random.nextInt(BATCHES);
      crash(0, synced);
      int at = random.nextInt(log.length);
      log[at] ^= (byte) (1 + random.nextInt(255));
      Files.write(logFile, log);
      if (at / RECORD < synced) {
        assertThatThrownBy(() -> RocksDatabase.open(store, MEMORY))
            .hasMessageContaining("is damaged");
      } else {
        assertOpensWith(at / RECORD);
      }
    }
  }

  /** Leaves what a kill would, with so many batches in table files and so many synced. */
  private void crash(int flushed, int synced) throws IOException {
    File running = folder.newFolder();
    RocksDatabase database = RocksDatabase.open(running.toPath(), MEMORY);
    for (int batch = 1; batch <= BATCHES; batch++) {
      write(database, batch);
      if (batch == synced) {
        database.sync();
      }
      if (batch == flushed) {
        database.close();
        database = RocksDatabase.open(running.toPath(), MEMORY);
      }
    }
    store = copyOf(running);
    database.close();
    File[] logs = store.toFile().listFiles((directory, name) -> name.endsWith(".log"));
    assertThat(logs).hasSize(1);
    logFile = logs[0].toPath();
    log = Files.readAllBytes(logFile);
    assertThat(log.length).isEqualTo((BATCHES - flushed) * RECORD);
  }

  private Path copyOf(File running) throws IOException {
    Path copy = folder.newFolder().toPath();
    for (File file : running.listFiles()) {
      Files.copy(file.toPath(), copy.resolve(file.getName()));
    }
    return copy;
  }

  private void zero(int from, int bytes) throws IOException {
    Arrays.fill(log, from, from + bytes, (byte) 0);
    Files.write(logFile, log);
  }

  /**
   * As after a switch of write buffers: the old log ends at one record, a new starts at another.
   */
  private void splitLog(int oldEnd, int newStart) throws IOException {
    Files.write(logFile, Arrays.copyOf(log, oldEnd * RECORD));
    Files.write(
        store.resolve("000099.log"), Arrays.copyOfRange(log, newStart * RECORD, log.length));
  }

  private void assertRefused(int readable) {
    assertThatThrownBy(() -> RocksDatabase.open(store, MEMORY))
        .hasMessageContainingAll(
            "its log is damaged", "up to batch " + readable + ",", "batch " + BATCHES + " was");
  }

  /** The store also has to take a further batch, and to keep it through a second crash. */
  private void assertOpensWith(int batches) throws IOException {
    RocksDatabase database = RocksDatabase.open(store, MEMORY);
    try {
      assertHolds(database, batches);
      write(database, batches + 1);
      database.sync();
      store = copyOf(store.toFile());
    } finally {
      database.close();
    }
    database = RocksDatabase.open(store, MEMORY);
    try {
      assertHolds(database, batches + 1);
    } finally {
      database.close();
    }
  }

  private static void assertHolds(RocksDatabase database, int batches) throws IOException {
    assertThat(
            database.scan(RowKeyCodec.startOf(ROWS.id()), RowKeyCodec.startOf(ROWS.id() + 1), 100))
        .extracting(row -> row.key().partition())
        .containsExactlyElementsOf(LongStream.rangeClosed(1, batches).boxed().toList());
  }

  private static void write(RocksDatabase database, int batch) throws IOException {
    RowId row = ROWS.rowId(Key.of(batch));
    byte[] value = new byte[VALUE];
    Arrays.fill(value, (byte) batch);
    database.write(Map.of(row, new RowVersion(new StoredRow(row.key(), value), batch)));
  }
}
