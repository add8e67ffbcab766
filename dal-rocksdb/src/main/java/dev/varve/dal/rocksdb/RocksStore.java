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
  private static final int SWEEP_PAGE = 1_000;
  private static final int HEAP_PER_CACHE = 10;
  private static final Map<Path, Shared> OPEN = new HashMap<>();

  private static final class Shared {
    final Rows rows;
    final RowLocks locks = new RowLocks();
    int handles;

    Shared(Database database) {
      this.rows = new Rows(database, Runtime.getRuntime().maxMemory() / HEAP_PER_CACHE);
    }
  }

  private final Path directory;
  private final Shared shared;
  private volatile boolean closed;

  private RocksStore(Path directory, Shared shared) {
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
      Shared shared = OPEN.get(directory);
      if (shared == null) {
        shared = new Shared(Database.open(directory, memory));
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
    return new RocksSession(shared.rows, shared.locks);
  }

  @Override
  public void sweep(Table<?> table, Visitor visitor) throws IOException {
    byte[] from = RowKeys.startOf(table.id());
    List<StoredRow> page;
    do {
      page = shared.rows.written().scan(from, RowKeys.startOf(table.id() + 1), SWEEP_PAGE);
      for (StoredRow row : page) {
        if (!visitor.visit(row)) {
          return;
        }
        from = RowKeys.after(table.row(row.key()));
      }
    } while (page.size() == SWEEP_PAGE);
  }

  @Override
  public void erase() throws StoreException {
    shared.rows.erase();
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
          shared.rows.close();
        }
      }
    }
  }
}
