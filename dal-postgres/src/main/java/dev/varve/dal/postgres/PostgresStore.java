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
  private static final int SWEEP_PAGE = 500;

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
  public void sweep(Table<?> table, Visitor visitor) throws IOException {
    Key from = Key.of(Long.MIN_VALUE);
    List<StoredRow> page;
    do {
      RowId start = table.row(from);
      page = alone(connection -> Statements.page(connection, start, SWEEP_PAGE));
      for (StoredRow row : page) {
        if (!visitor.visit(row)) {
          return;
        }
        from = row.key().successor();
      }
    } while (page.size() == SWEEP_PAGE);
  }

  @Override
  public void erase() throws StoreException {
    alone(Statements::erase);
  }

  @Override
  public Duration durabilityLag() {
    return durabilityLag;
  }

  @Override
  public void close() {
    pool.close();
  }

  private <T> T alone(PostgresSession.Call<T> call) throws StoreException {
    try (PostgresSession session = begin()) {
      return session.call(call);
    }
  }
}
