package dev.varve.dal.postgres;

import dev.varve.dal.StoreFactory;
import dev.varve.dal.spi.DatabaseSettings;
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
    DatabaseSettings settings = DatabaseSettings.read(url, conf);
    Duration stallTimeout =
        DatabaseSettings.readDuration(conf, STALL_TIMEOUT_KEY, DEFAULT_STALL_TIMEOUT);
    Duration lag =
        DatabaseSettings.readDuration(conf, DURABILITY_LAG_KEY, Duration.ZERO, Duration.ZERO);
    PrimaryDataSource primary =
        new PrimaryDataSource(DriverSettings.dataSourcePerHost(url, settings));
    String name = StoreFactory.redactUrl(url);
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
