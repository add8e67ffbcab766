package dev.varve.dal.postgres;

import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.common.collect.Multimaps;
import com.google.common.hash.Hashing;
import com.google.common.primitives.Booleans;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Write;
import java.nio.ByteBuffer;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.postgresql.PGStatement;

/** The SQL of the store. A batch travels as arrays, so each method is one round trip. */
final class Statements {
  private static final String READ =
      """
      SELECT (SELECT value FROM varve_rows r
              WHERE r.table_id = w.table_id AND r.part = w.part AND r.key = w.key)
      FROM unnest(?, ?, ?) WITH ORDINALITY AS w(table_id, part, key, n)
      ORDER BY w.n
      """;
  private static final String SCAN =
      """
      SELECT s.n, found.key, found.value
      FROM unnest(?, ?, ?, ?, ?) WITH ORDINALITY AS s(table_id, part, low, high, most, n),
        LATERAL (SELECT key, value FROM varve_rows r
                 WHERE r.table_id = s.table_id AND r.part = s.part AND r.key >= s.low
                   AND r.key < coalesce(s.high, decode(repeat('ff', %d), 'hex'))
                 ORDER BY r.key LIMIT s.most) found
      ORDER BY s.n, found.key
      """
          .formatted(StoreLimits.MAX_KEY_BYTES + 1);
  private static final String SCAN_TABLE_PAGE =
      """
      SELECT part, key, value FROM varve_rows
      WHERE table_id = ? AND (part, key) >= (?, ?)
      ORDER BY part, key LIMIT ?
      """;
  private static final String LOCK = "SELECT * FROM varve_lock(?, ?, ?, ?, ?)";

  /**
   * From this many rows on, locks and writes are a few statements on arrays. The functions run a
   * statement for each row, which is faster only for a few.
   */
  private static final int MIN_BULK_ROWS = 24;

  // The read is a statement of its own, so its snapshot is taken once all the locks are held.
  private static final String BULK_LOCK =
      """
      SELECT count(CASE WHEN shared THEN pg_advisory_xact_lock_shared(id)
                        ELSE pg_advisory_xact_lock(id) END)
      FROM unnest(?, ?) AS l(id, shared);
      """
          + READ;

  // Takes all the locks before it writes. Deleting by ctid leaves the planner no join, for which it
  // might read the whole table. The locks keep the ctids valid.
  private static final String BULK_COMMIT =
      """
      SELECT count(pg_advisory_xact_lock(id)) FROM unnest(?) AS id;
      DELETE FROM varve_rows WHERE ctid = ANY (ARRAY(
        SELECT (SELECT ctid FROM varve_rows r
                WHERE r.table_id = w.table_id AND r.part = w.part AND r.key = w.key)
        FROM unnest(?, ?, ?) AS w(table_id, part, key)));
      INSERT INTO varve_rows (table_id, part, key, value) SELECT * FROM unnest(?, ?, ?, ?);
      INSERT INTO varve_rows (table_id, part, key, value) SELECT * FROM unnest(?, ?, ?, ?)
        ON CONFLICT (table_id, part, key) DO UPDATE SET value = excluded.value;
      COMMIT
      """;

  private static final String COMMIT = "SELECT varve_write(?, ?, ?, ?, ?, ?); COMMIT";

  // A dummy write. The server waits for a synchronous standby only if the transaction wrote
  // something, and that wait also covers all earlier commits. No table has the id 0.
  private static final String FORCE_STANDBY_WAIT =
      """
      INSERT INTO varve_rows (table_id, part, key, value)
        SELECT 0, pg_backend_pid(), '', ''
        WHERE current_setting('synchronous_standby_names') <> '';
      DELETE FROM varve_rows WHERE table_id = 0 AND part = pg_backend_pid() AND key = '';
      """;

  private Statements() {}

  static List<byte @Nullable []> read(Connection connection, List<RowId> rows) throws SQLException {
    try (PreparedStatement statement = connection.prepareStatement(READ)) {
      bindRows(statement, 1, rows);
      return values(statement.executeQuery());
    }
  }

  static List<byte @Nullable []> lock(Connection connection, List<LockRequest> locks)
      throws SQLException {
    List<RowId> rows = Lists.transform(locks, LockRequest::row);
    boolean[] shared =
        Booleans.toArray(Lists.transform(locks, lock -> lock.mode() == LockMode.SHARED));
    if (rows.size() >= MIN_BULK_ROWS) {
      return lockInBulk(connection, rows, shared);
    }
    try (PreparedStatement statement = connection.prepareStatement(LOCK)) {
      bindRows(statement, 1, rows);
      statement.setObject(4, lockIds(rows));
      statement.setObject(5, shared);
      return values(statement.executeQuery());
    }
  }

  static List<List<StoredRow>> scan(Connection connection, List<Scan> scans) throws SQLException {
    List<List<StoredRow>> found = new ArrayList<>(scans.size());
    scans.forEach(scan -> found.add(new ArrayList<>()));
    try (PreparedStatement statement = connection.prepareStatement(SCAN)) {
      bindRows(
          statement, 1, Lists.transform(scans, scan -> scan.table().rowId(scan.range().from())));
      bindBytes(statement, 4, scans.stream().map(Statements::upperBound).toArray(byte[][]::new));
      statement.setObject(5, scans.stream().mapToInt(scan -> scan.range().limit()).toArray());
      try (ResultSet rows = statement.executeQuery()) {
        while (rows.next()) {
          int index = rows.getInt(1) - 1;
          found.get(index).add(storedRow(scans.get(index).range().from().partition(), rows));
        }
      }
    }
    return found;
  }

  /** The first rows of a table from a key on, across partitions. */
  static List<StoredRow> scanTablePage(Connection connection, RowId from, int limit)
      throws SQLException {
    List<StoredRow> page = new ArrayList<>();
    try (PreparedStatement statement = connection.prepareStatement(SCAN_TABLE_PAGE)) {
      statement.setInt(1, from.table().id());
      statement.setLong(2, from.key().partition());
      statement.setBytes(3, from.key().encodedColumns());
      statement.setInt(4, limit);
      try (ResultSet rows = statement.executeQuery()) {
        while (rows.next()) {
          page.add(storedRow(rows.getLong(1), rows));
        }
      }
    }
    return page;
  }

  /** Returns false if it committed, but the wait for a synchronous standby was cancelled. */
  static boolean commit(Connection connection, List<Write> writes) throws SQLException {
    boolean mayChangeNothing = writes.stream().allMatch(write -> write.kind() == Write.Kind.DELETE);
    boolean isBulk = writes.size() >= MIN_BULK_ROWS;
    String sql = isBulk ? BULK_COMMIT : COMMIT;
    try (PreparedStatement statement =
        connection.prepareStatement(mayChangeNothing ? FORCE_STANDBY_WAIT + sql : sql)) {
      if (isBulk) {
        bindBulkCommit(statement, writes);
      } else {
        bindCommit(statement, writes);
      }
      statement.execute();
      return !SqlErrors.isCancelledStandbyWait(statement.getWarnings());
    }
  }

  static int erase(Connection connection) throws SQLException {
    try (PreparedStatement statement = connection.prepareStatement("TRUNCATE varve_rows")) {
      return statement.executeUpdate();
    }
  }

  /**
   * Runs a query that returns one value. The query is not prepared on the server, because a pooler
   * might lose a prepared statement.
   */
  static String queryUnprepared(Connection connection, String sql) throws SQLException {
    try (Statement statement = connection.createStatement()) {
      statement.unwrap(PGStatement.class).setPrepareThreshold(0);
      try (ResultSet found = statement.executeQuery(sql)) {
        found.next();
        return found.getString(1);
      }
    }
  }

  private static List<byte @Nullable []> lockInBulk(
      Connection connection, List<RowId> rows, boolean[] shared) throws SQLException {
    try (PreparedStatement statement = connection.prepareStatement(BULK_LOCK)) {
      statement.setObject(1, lockIds(rows));
      statement.setObject(2, shared);
      bindRows(statement, 3, rows);
      statement.execute();
      statement.getMoreResults();
      return values(statement.getResultSet());
    }
  }

  private static void bindCommit(PreparedStatement statement, List<Write> writes)
      throws SQLException {
    List<RowId> rows = Lists.transform(writes, Write::row);
    String[] kinds = writes.stream().map(write -> write.kind().name()).toArray(String[]::new);
    bindRows(statement, 1, rows);
    statement.setObject(4, lockIds(rows));
    statement.setArray(5, statement.getConnection().createArrayOf("text", kinds));
    bindValues(statement, 6, writes);
  }

  private static void bindBulkCommit(PreparedStatement statement, List<Write> writes)
      throws SQLException {
    // An insert takes no lock, as the primary key settles its races.
    List<RowId> locked =
        writes.stream().filter(write -> write.kind() != Write.Kind.INSERT).map(Write::row).toList();
    ListMultimap<Write.Kind, Write> byKind = Multimaps.index(writes, Write::kind);
    statement.setObject(1, lockIds(locked));
    bindRows(statement, 2, Lists.transform(byKind.get(Write.Kind.DELETE), Write::row));
    bindRows(statement, 5, Lists.transform(byKind.get(Write.Kind.INSERT), Write::row));
    bindValues(statement, 8, byKind.get(Write.Kind.INSERT));
    bindRows(statement, 9, Lists.transform(byKind.get(Write.Kind.PUT), Write::row));
    bindValues(statement, 12, byKind.get(Write.Kind.PUT));
  }

  private static long[] lockIds(List<RowId> rows) {
    return rows.stream().mapToLong(Statements::lockId).toArray();
  }

  /**
   * The id of a row's advisory lock. All releases must compute the same id. A hash collision only
   * makes transactions on two different rows wait for each other.
   */
  private static long lockId(RowId row) {
    byte[] columns = row.key().encodedColumns();
    ByteBuffer id = ByteBuffer.allocate(Integer.BYTES + Long.BYTES + columns.length);
    id.putInt(row.table().id()).putLong(row.key().partition()).put(columns);
    return Hashing.farmHashFingerprint64().hashBytes(id.array()).asLong();
  }

  private static byte @Nullable [] upperBound(Scan scan) {
    Key until = scan.range().until();
    return until == null ? null : until.encodedColumns();
  }

  /** Sets three parameters from the given one on: tables, partitions and keys. */
  private static void bindRows(PreparedStatement statement, int index, List<RowId> rows)
      throws SQLException {
    statement.setObject(index, rows.stream().mapToInt(row -> row.table().id()).toArray());
    statement.setObject(index + 1, rows.stream().mapToLong(row -> row.key().partition()).toArray());
    bindBytes(
        statement,
        index + 2,
        rows.stream().map(row -> row.key().encodedColumns()).toArray(byte[][]::new));
  }

  private static void bindValues(PreparedStatement statement, int index, List<Write> writes)
      throws SQLException {
    bindBytes(statement, index, writes.stream().map(Write::value).toArray(byte[][]::new));
  }

  private static void bindBytes(PreparedStatement statement, int index, byte[][] elements)
      throws SQLException {
    statement.setArray(index, statement.getConnection().createArrayOf("bytea", elements));
  }

  private static List<byte @Nullable []> values(ResultSet rows) throws SQLException {
    List<byte @Nullable []> values = new ArrayList<>();
    try (rows) {
      while (rows.next()) {
        values.add(rows.getBytes(1));
      }
    }
    return values;
  }

  private static StoredRow storedRow(long partition, ResultSet rows) throws SQLException {
    return new StoredRow(Key.decode(partition, rows.getBytes(2)), rows.getBytes(3));
  }
}
