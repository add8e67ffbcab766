package dev.varve.dal.postgres;

import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import java.io.IOException;
import java.time.Duration;
import java.util.List;

/** A store in one PostgreSQL database. */
final class PostgresStore implements Store {
  private final ConnectionPool pool;
  private final Duration durabilityLag;

  PostgresStore(ConnectionPool pool, Duration durabilityLag) {
    this.pool = pool;
    this.durabilityLag = durabilityLag;
  }

  @Override
  public PostgresSession begin() throws StoreException {
    pool.checkOpen();
    return new PostgresSession(pool);
  }

  @Override
  public void forEachRow(Table<?> table, StoredRowVisitor visitor) throws IOException {
    Key from = Key.of(Long.MIN_VALUE);
    List<StoredRow> page;
    do {
      RowId start = table.rowId(from);
      page =
          callInNewSession(
              connection -> Statements.scanTablePage(connection, start, TABLE_SCAN_PAGE_ROWS));
      for (StoredRow row : page) {
        if (!visitor.visit(row)) {
          return;
        }
        from = row.key().successor();
      }
    } while (page.size() == TABLE_SCAN_PAGE_ROWS);
  }

  @Override
  public void erase() throws StoreException {
    callInNewSession(Statements::erase);
  }

  @Override
  public Duration durabilityLag() {
    return durabilityLag;
  }

  @Override
  public void close() {
    pool.close();
  }

  private <T> T callInNewSession(PostgresSession.Call<T> call) throws StoreException {
    try (PostgresSession session = begin()) {
      return session.call(call);
    }
  }
}
