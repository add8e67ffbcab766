package dev.varve.dal.postgres;

import dev.varve.dal.StoreException;
import dev.varve.dal.Stores;
import dev.varve.dal.spi.ServerSettings;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoreProvider;
import java.io.IOException;
import java.time.Duration;
import java.util.Map;
import java.util.Properties;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.postgresql.Driver;
import org.postgresql.PGProperty;
import org.postgresql.ds.PGSimpleDataSource;

/** Opens {@code jdbc:postgresql://HOST:PORT/DATABASE?user=NAME}. */
@InterfaceAudience.Private
public final class PostgresProvider implements StoreProvider {
  static final String STALL_TIMEOUT_KEY = "dfs.varve.store.postgresql.stall.timeout";

  private static final Duration DEFAULT_STALL_TIMEOUT = Duration.ofSeconds(5);

  /** The driver's settings, where the URL does not give them. Times are in seconds. */
  private static final Map<PGProperty, String> DRIVER_DEFAULTS =
      Map.of(
          PGProperty.APPLICATION_NAME, "varve",
          PGProperty.TARGET_SERVER_TYPE, "primary",
          PGProperty.CONNECT_TIMEOUT, "5",
          PGProperty.SOCKET_TIMEOUT, "30",
          PGProperty.TCP_KEEP_ALIVE, "true",
          PGProperty.PREPARE_THRESHOLD, "1",
          PGProperty.LOG_SERVER_ERROR_DETAIL, "false");

  @Override
  public String urlPrefix() {
    return "jdbc:postgresql:";
  }

  @Override
  public Store open(String url, Configuration conf, boolean create) throws IOException {
    ServerSettings settings = ServerSettings.read(url, conf);
    Duration stallTimeout = ServerSettings.readTime(conf, STALL_TIMEOUT_KEY, DEFAULT_STALL_TIMEOUT);
    PGSimpleDataSource server = dataSource(url, settings);
    Schema.prepare(server, Stores.describe(url), create);
    return new PostgresStore(new ConnectionPool(server, settings.connections(), stallTimeout));
  }

  static PGSimpleDataSource dataSource(String url, ServerSettings settings) throws StoreException {
    Properties given = Driver.parseURL(url, null);
    if (given == null) {
      throw new StoreException(
          "The store URL '%s' is not of the form jdbc:postgresql://HOST:PORT/DATABASE?user=NAME"
              .formatted(Stores.describe(url)));
    }
    PGSimpleDataSource server = new PGSimpleDataSource();
    server.setUrl(url);
    DRIVER_DEFAULTS.forEach(
        (property, value) -> {
          if (!property.isPresent(given)) {
            server.setProperty(property, value);
          }
        });
    if (settings.password() != null) {
      server.setPassword(settings.password());
    }
    return server;
  }
}
