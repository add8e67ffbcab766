package dev.varve.dal.rocksdb;

import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** A reference-counted handle on a database. The database closes with its last handle. */
final class RocksStore implements Store {

  private static final int CACHE_HEAP_DIVISOR = 10;
  private static final Map<Path, SharedDatabase> OPEN = new HashMap<>();

  private static final class SharedDatabase {
    final GroupCommitStore commitStore;
    final RowLockManager locks = new RowLockManager();
    int handles;

    SharedDatabase(RocksDatabase database) {
      this.commitStore =
          new GroupCommitStore(database, Runtime.getRuntime().maxMemory() / CACHE_HEAP_DIVISOR);
    }
  }

  private final Path directory;
  private final SharedDatabase shared;
  private volatile boolean closed;

  private RocksStore(Path directory, SharedDatabase shared) {
    this.directory = directory;
    this.shared = shared;
  }

  static RocksStore open(Path given, long memory, boolean create) throws IOException {
    if (!Files.exists(given.resolve("CURRENT"))) {
      if (!create) {
        throw new StoreException("There is no store in " + given + ": format it first");
      }
      try {
        Files.createDirectories(given);
      } catch (IOException e) {
        throw new StoreException("Cannot create the store's directory " + given + ": " + e, e);
      }
    }
    Path directory = given.toRealPath();
    synchronized (OPEN) {
      SharedDatabase shared = OPEN.get(directory);
      if (shared == null) {
        shared = new SharedDatabase(RocksDatabase.open(directory, memory));
        OPEN.put(directory, shared);
      }
      shared.handles++;
      return new RocksStore(directory, shared);
    }
  }

  @Override
  public Session begin() throws StoreException {
    if (closed) {
      throw new StoreException("The store is closed");
    }
    return new RocksSession(shared.commitStore, shared.locks);
  }

  @Override
  public void forEachRow(Table<?> table, StoredRowVisitor visitor) throws IOException {
    byte[] from = RowKeyCodec.startOf(table.id());
    List<StoredRow> page;
    do {
      page =
          shared
              .commitStore
              .flushAndGetDatabase()
              .scan(from, RowKeyCodec.startOf(table.id() + 1), TABLE_SCAN_PAGE_ROWS);
      for (StoredRow row : page) {
        if (!visitor.visit(row)) {
          return;
        }
        from = RowKeyCodec.after(table.rowId(row.key()));
      }
    } while (page.size() == TABLE_SCAN_PAGE_ROWS);
  }

  @Override
  public void erase() throws StoreException {
    shared.commitStore.erase();
  }

  @Override
  public Duration durabilityLag() {
    return Duration.ZERO;
  }

  @Override
  public boolean isEmbedded() {
    return true;
  }

  @Override
  public void close() {
    synchronized (OPEN) {
      if (!closed) {
        closed = true;
        if (--shared.handles == 0) {
          OPEN.remove(directory);
          shared.commitStore.close();
        }
      }
    }
  }
}
