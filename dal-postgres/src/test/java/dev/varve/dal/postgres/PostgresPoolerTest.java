package dev.varve.dal.postgres;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.ByteString;
import dev.varve.dal.DurabilityPolicy;
import dev.varve.dal.Key;
import dev.varve.dal.RetryCache;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import java.io.IOException;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.Statement;
import java.time.Clock;
import org.apache.hadoop.conf.Configuration;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** Opening a store through a real PgBouncer. */
public class PostgresPoolerTest {
  private static final String WARNING = "pooler in transaction mode";
  private static final String CURE = "pool_mode to session";

  @Rule public final TemporaryFolder folder = new TemporaryFolder();
  private final Configuration conf = new Configuration(false);
  private String url;

  @Before
  public void createStore() throws IOException {
    url = PostgresServer.shared().newDatabase();
    StoreFactory.openOrCreate(url, conf).close();
  }

  @Test
  public void transactionModeIsNamed() throws Exception {
    try (PgBouncer pooler = pooler("pool_mode = transaction")) {
      assertThat(StartupWarnings.of(pooler.url(), conf)).contains(WARNING, CURE);
    }
  }

  @Test
  public void transactionModeStillServesWithoutPreparedStatements() throws Exception {
    try (PgBouncer pooler = pooler("pool_mode = transaction");
        Store store = StoreFactory.open(pooler.url() + "&prepareThreshold=0", conf)) {
      RetryCache retryCache = new RetryCache(new TransactionRunner(store), Clock.systemUTC());
      ByteString first = ByteString.copyFromUtf8("first");
      retryCache.runAtMostOnce(Key.of(1), DurabilityPolicy.BLOCKING, tx -> first);
      assertThat(
              retryCache.runAtMostOnce(
                  Key.of(1), DurabilityPolicy.BLOCKING, tx -> ByteString.EMPTY))
          .isEqualTo(first);
    }
  }

  @Test
  public void transactionModeIsNamedWhenBackendsTakeTurns() throws Exception {
    try (PgBouncer pooler = pooler("pool_mode = transaction", "server_round_robin = 1")) {
      openTwoBackends(pooler);
      assertThat(StartupWarnings.of(pooler.url(), conf)).contains(WARNING, CURE);
    }
  }

  @Test
  public void transactionModeIsRefusedWhereLocksWouldNotProtect() throws Exception {
    try (Connection direct = DriverManager.getConnection(url);
        Statement sql = direct.createStatement()) {
      sql.execute(
          "ALTER DATABASE %s SET default_transaction_isolation = 'repeatable read'"
              .formatted(direct.getCatalog()));
    }
    assertThat(StartupWarnings.of(url, conf)).doesNotContain("pooler");
    try (PgBouncer pooler = pooler("pool_mode = transaction")) {
      assertThatThrownBy(() -> StoreFactory.open(pooler.url(), conf))
          .isExactlyInstanceOf(StoreException.class)
          .hasMessageContainingAll(WARNING, "repeatable read", CURE);
    }
  }

  @Test
  public void sessionModeGivesNoWarning() throws Exception {
    try (PgBouncer pooler = pooler("pool_mode = session")) {
      assertThat(StartupWarnings.of(pooler.url(), conf)).doesNotContain("pooler");
    }
  }

  private PgBouncer pooler(String... settings) throws Exception {
    return new PgBouncer(url, folder.getRoot().toPath(), settings);
  }

  private static void openTwoBackends(PgBouncer pooler) throws Exception {
    try (Connection first = DriverManager.getConnection(pooler.url());
        Connection second = DriverManager.getConnection(pooler.url());
        Statement one = first.createStatement();
        Statement other = second.createStatement()) {
      one.execute("BEGIN");
      other.execute("BEGIN");
      one.execute("COMMIT");
      other.execute("COMMIT");
    }
  }
}
