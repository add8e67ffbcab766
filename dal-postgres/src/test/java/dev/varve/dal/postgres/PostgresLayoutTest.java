package dev.varve.dal.postgres;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.hash.Hashing;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.Statement;
import java.util.HexFormat;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.junit.Test;

/**
 * Pins the encoding of a row in PostgreSQL and the id of its lock. Releases that share a store must
 * agree on both.
 */
public class PostgresLayoutTest {
  private static final Table<Int64Value> TABLE =
      Table.declare(0x7001, "layout", Int64Value.parser());
  private static final Key KEY = Key.of(-2).add(3).add("a\0b");
  private static final String COLUMNS = "8000000000000003" + "6100ff620001";

  @Test
  public void rowOfTheFirstFormatIsFoundAndLocked() throws Exception {
    String url = PostgresServer.shared().newDatabase();
    Configuration conf = new Configuration(false);
    conf.set(PostgresProvider.STALL_TIMEOUT_KEY, "5m");
    try (Store store = StoreFactory.openOrCreate(url, conf);
        Connection connection = DriverManager.getConnection(url);
        Statement sql = connection.createStatement()) {
      sql.execute(
          "INSERT INTO varve_rows (table_id, part, key, value) VALUES (28673, -2, '\\x%s', '\\x0805')"
              .formatted(COLUMNS));
      Int64Value found = new TransactionRunner(store).read(tx -> tx.read(TABLE, KEY));
      assertThat(found).isEqualTo(Int64Value.of(5));

      byte[] row = HexFormat.of().parseHex("00007001" + "fffffffffffffffe" + COLUMNS);
      long lock = Hashing.farmHashFingerprint64().hashBytes(row).asLong();
      try (Session session = store.begin()) {
        session.lock(List.of(LockRequest.on(TABLE, KEY, LockMode.EXCLUSIVE)));
        try (ResultSet taken = sql.executeQuery("SELECT pg_try_advisory_xact_lock(" + lock + ")")) {
          assertThat(taken.next()).isTrue();
          assertThat(taken.getBoolean(1)).as("the lock was free").isFalse();
        }
      }
    }
  }
}
