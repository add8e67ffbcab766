package dev.varve.dal.postgres;

import dev.varve.dal.Stores;
import dev.varve.dal.spi.ServerSettings;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoreProvider;
import java.io.IOException;
import java.sql.Connection;
import java.sql.SQLException;
import java.time.Duration;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;

/** Opens {@code jdbc:postgresql://HOST:PORT/DATABASE?user=NAME}. */
@InterfaceAudience.Private
public final class PostgresProvider implements StoreProvider {
  static final String STALL_TIMEOUT_KEY = "dfs.varve.store.postgresql.stall.timeout";
  static final String DURABILITY_LAG_KEY = "dfs.varve.store.postgresql.durability.lag";

  private static final Duration DEFAULT_STALL_TIMEOUT = Duration.ofSeconds(5);

  @Override
  public String urlPrefix() {
    return "jdbc:postgresql:";
  }

  @Override
  public Store open(String url, Configuration conf, boolean create) throws IOException {
    ServerSettings settings = ServerSettings.read(url, conf);
    Duration stallTimeout = ServerSettings.readTime(conf, STALL_TIMEOUT_KEY, DEFAULT_STALL_TIMEOUT);
    Duration lag = ServerSettings.readTime(conf, DURABILITY_LAG_KEY, Duration.ZERO, Duration.ZERO);
    PrimaryDataSource primary = new PrimaryDataSource(DriverSettings.forEachHost(url, settings));
    String name = Stores.describe(url);
    try (Connection connection = primary.getConnection()) {
      new StartupChecks(name, primary, connection).run(settings, lag);
      Schema.prepare(connection, name, create);
    } catch (SQLException e) {
      throw SqlErrors.translate("Cannot open the store in " + name, e);
    }
    return new PostgresStore(
        new ConnectionPool(primary, settings.connections(), stallTimeout), lag);
  }
}
