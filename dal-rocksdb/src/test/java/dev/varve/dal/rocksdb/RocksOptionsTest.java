package dev.varve.dal.rocksdb;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.primitives.Longs;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;
import org.rocksdb.AbstractNativeReference;
import org.rocksdb.FlushOptions;
import org.rocksdb.Options;
import org.rocksdb.PerfLevel;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.RocksIterator;
import org.rocksdb.WriteBatch;
import org.rocksdb.WriteOptions;

/** RocksDB with 8 MB of cache, and three times as much in its files. */
public class RocksOptionsTest {
  private static final int ROWS = 40_000;

  @Rule public final TemporaryFolder folder = new TemporaryFolder();

  private final List<AbstractNativeReference> resources = new ArrayList<>();
  private RocksDB db;

  @Before
  public void fill() throws RocksDBException {
    RocksDB.loadLibrary();
    Options options = RocksOptions.create(16 << 20, resources).setWriteBufferSize(64 << 20);
    db = RocksDB.open(options, folder.getRoot().getPath());
    Random random = new Random(1);
    byte[] value = new byte[600];
    try (WriteBatch batch = new WriteBatch()) {
      for (int row = 0; row < ROWS; row++) {
        random.nextBytes(value);
        batch.put(Longs.toByteArray(2 * row), value);
      }
      writeAndFlush(batch);
    }
    db.compactRange();
    // A file that was opened in level 0 keeps its filter pinned, wherever it has moved since.
    db.close();
    db = RocksDB.open(options, folder.getRoot().getPath());
  }

  @After
  public void close() {
    db.setPerfLevel(PerfLevel.DISABLE);
    db.close();
    resources.forEach(AbstractNativeReference::close);
  }

  @Test
  public void aLongScanDoesNotPushFiltersOutOfTheCache() throws RocksDBException {
    db.setPerfLevel(PerfLevel.ENABLE_COUNT);
    assertThat(blocksReadByLookups()).isPositive();
    // A filter's false positives read data blocks, which gain priority when they are read again.
    assertThat(blocksReadByLookups()).isZero();
    try (RocksIterator rows = db.newIterator()) {
      for (rows.seekToFirst(); rows.isValid(); rows.next()) {
        assertThat(rows.value()).hasSize(600);
      }
    }
    assertThat(blocksReadByLookups()).isZero();
  }

  @Test
  public void theFilesOpenWithoutTheseOptions() throws RocksDBException {
    db.close();
    db = RocksDB.open(folder.getRoot().getPath());
    assertThat(db.get(Longs.toByteArray(ROWS))).hasSize(600);
  }

  private long blocksReadByLookups() throws RocksDBException {
    long before = db.getPerfContext().getBlockReadCount();
    for (int row = 0; row < ROWS; row += 100) {
      assertThat(db.get(Longs.toByteArray(2 * row + 1))).isNull();
    }
    return db.getPerfContext().getBlockReadCount() - before;
  }

  private void writeAndFlush(WriteBatch batch) throws RocksDBException {
    try (WriteOptions unlogged = new WriteOptions().setDisableWAL(true);
        FlushOptions flush = new FlushOptions()) {
      db.write(unlogged, batch);
      db.flush(flush);
    }
  }
}
