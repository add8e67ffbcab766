package dev.varve.dal.postgres;

import dev.varve.dal.StoreException;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.spi.DatabaseSettings;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import org.postgresql.Driver;
import org.postgresql.PGProperty;
import org.postgresql.ds.PGSimpleDataSource;

/** Turns a store URL into the driver's settings. */
final class DriverSettings {
  /** Defaults for parameters that the URL omits. Times are in seconds, and apply to each host. */
  private static final Map<PGProperty, String> DEFAULTS =
      Map.of(
          PGProperty.APPLICATION_NAME, "varve",
          PGProperty.TARGET_SERVER_TYPE, "primary",
          PGProperty.CONNECT_TIMEOUT, "5",
          PGProperty.LOGIN_TIMEOUT, "10",
          PGProperty.SOCKET_TIMEOUT, "30",
          PGProperty.TCP_KEEP_ALIVE, "true",
          PGProperty.PREPARE_THRESHOLD, "1",
          PGProperty.LOG_SERVER_ERROR_DETAIL, "false");

  private DriverSettings() {}

  /** A data source for each host of the URL, in the order in which to try them. */
  static List<PGSimpleDataSource> dataSourcePerHost(String url, DatabaseSettings settings)
      throws StoreException {
    Properties given = Driver.parseURL(url, null);
    if (given == null) {
      throw malformed(url);
    }
    PGSimpleDataSource all = new PGSimpleDataSource();
    all.setUrl(url);
    String[] names = all.getServerNames();
    int[] ports = all.getPortNumbers();
    if (names.length != ports.length) {
      throw malformed(url);
    }
    Map<PGProperty, String> properties = properties(given, settings);
    if (names.length > 1) {
      // Each host is tried on its own, so a value such as preferPrimary would accept a standby.
      properties.put(PGProperty.TARGET_SERVER_TYPE, "primary");
    }
    List<PGSimpleDataSource> hosts = new ArrayList<>();
    for (int i = 0; i < names.length; i++) {
      PGSimpleDataSource host = new PGSimpleDataSource();
      properties.forEach(host::setProperty);
      host.setServerNames(new String[] {names[i]});
      host.setPortNumbers(new int[] {ports[i]});
      hosts.add(host);
    }
    if (PGProperty.LOAD_BALANCE_HOSTS.getBoolean(given)) {
      Collections.shuffle(hosts);
    }
    return hosts;
  }

  /** The driver properties that are the same for every host. */
  private static Map<PGProperty, String> properties(Properties given, DatabaseSettings settings) {
    Map<PGProperty, String> properties = new EnumMap<>(DEFAULTS);
    for (PGProperty property : PGProperty.values()) {
      String value = given.getProperty(property.getName());
      if (value != null && property != PGProperty.PG_HOST && property != PGProperty.PG_PORT) {
        properties.put(property, value);
      }
    }
    if (settings.password() != null) {
      properties.put(PGProperty.PASSWORD, settings.password());
    }
    return properties;
  }

  private static StoreException malformed(String url) {
    return new StoreException(
        "The store URL '%s' is not of the form jdbc:postgresql://HOST:PORT/DATABASE?user=NAME"
            .formatted(StoreFactory.redactUrl(url)));
  }
}
