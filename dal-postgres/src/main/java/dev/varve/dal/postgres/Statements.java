package dev.varve.dal.postgres;

import com.google.common.collect.Lists;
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
      bindRows(statement, rows);
      return values(statement);
    }
  }

  static List<byte @Nullable []> lock(Connection connection, List<LockRequest> locks)
      throws SQLException {
    List<RowId> rows = Lists.transform(locks, LockRequest::row);
    boolean[] shared =
        Booleans.toArray(Lists.transform(locks, lock -> lock.mode() == LockMode.SHARED));
    try (PreparedStatement statement = connection.prepareStatement(LOCK)) {
      bindRows(statement, rows);
      statement.setObject(4, rows.stream().mapToLong(Statements::lockId).toArray());
      statement.setObject(5, shared);
      return values(statement);
    }
  }

  static List<List<StoredRow>> scan(Connection connection, List<Scan> scans) throws SQLException {
    List<List<StoredRow>> found = new ArrayList<>(scans.size());
    scans.forEach(scan -> found.add(new ArrayList<>()));
    try (PreparedStatement statement = connection.prepareStatement(SCAN)) {
      bindRows(statement, Lists.transform(scans, scan -> scan.table().rowId(scan.range().from())));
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
    String sql = mayChangeNothing ? FORCE_STANDBY_WAIT + COMMIT : COMMIT;
    List<RowId> rows = Lists.transform(writes, Write::row);
    String[] kinds = writes.stream().map(write -> write.kind().name()).toArray(String[]::new);
    try (PreparedStatement statement = connection.prepareStatement(sql)) {
      bindRows(statement, rows);
      statement.setObject(4, rows.stream().mapToLong(Statements::lockId).toArray());
      statement.setArray(5, connection.createArrayOf("text", kinds));
      bindBytes(statement, 6, writes.stream().map(Write::value).toArray(byte[][]::new));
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

  /** Sets the first three parameters: tables, partitions and keys. */
  private static void bindRows(PreparedStatement statement, List<RowId> rows) throws SQLException {
    statement.setObject(1, rows.stream().mapToInt(row -> row.table().id()).toArray());
    statement.setObject(2, rows.stream().mapToLong(row -> row.key().partition()).toArray());
    bindBytes(
        statement, 3, rows.stream().map(row -> row.key().encodedColumns()).toArray(byte[][]::new));
  }

  private static void bindBytes(PreparedStatement statement, int index, byte[][] elements)
      throws SQLException {
    statement.setArray(index, statement.getConnection().createArrayOf("bytea", elements));
  }

  private static List<byte @Nullable []> values(PreparedStatement query) throws SQLException {
    List<byte @Nullable []> values = new ArrayList<>();
    try (ResultSet rows = query.executeQuery()) {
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
