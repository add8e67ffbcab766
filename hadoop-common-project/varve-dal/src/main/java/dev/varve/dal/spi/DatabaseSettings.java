package dev.varve.dal.spi;

import com.google.common.primitives.Ints;
import dev.varve.dal.StoreException;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.regex.Pattern;
import org.apache.hadoop.conf.Configuration;
import org.jspecify.annotations.Nullable;

/**
 * The settings of the back ends that talk to a database server.
 *
 * @param connections how many transactions this process may have open in the database at once
 */
public record DatabaseSettings(int connections, @Nullable String password) {
  public static final String CONNECTIONS_KEY = "dfs.varve.store.connections";
  public static final String PASSWORD_KEY = "dfs.varve.store.password";

  private static final int DEFAULT_CONNECTIONS = 32;
  private static final int MAX_CONNECTIONS = 4_096;
  private static final Pattern PASSWORD_IN_URL =
      Pattern.compile("(?is)password\\s*=|//([^?]*|[^/]*)@");

  /** Reads the settings. A password in the URL is refused: URLs are shown in logs and on pages. */
  public static DatabaseSettings read(String url, Configuration conf) throws IOException {
    if (PASSWORD_IN_URL.matcher(url).find()) {
      throw new StoreException(
          "The store URL must hold no password and no USER@: name the user with ?user=NAME, and"
              + " keep the password in a credential provider as "
              + PASSWORD_KEY);
    }
    char[] password = conf.getPassword(PASSWORD_KEY);
    return new DatabaseSettings(
        readConnections(conf), password == null ? null : new String(password));
  }

  /** Reads a duration setting of a back end, which must be between one second and one hour. */
  public static Duration readDuration(Configuration conf, String key, Duration defaultValue)
      throws StoreException {
    return readDuration(conf, key, defaultValue, Duration.ofSeconds(1));
  }

  /**
   * Reads a duration setting of a back end, which must be between the given minimum and one hour.
   */
  public static Duration readDuration(
      Configuration conf, String key, Duration defaultValue, Duration min) throws StoreException {
    String problem =
        "%s must be a time from %ds to 1h, not '%s'".formatted(key, min.toSeconds(), conf.get(key));
    try {
      long millis =
          conf.getTimeDuration(
              key, defaultValue.toSeconds(), TimeUnit.SECONDS, TimeUnit.MILLISECONDS);
      if (millis < min.toMillis() || millis > TimeUnit.HOURS.toMillis(1)) {
        throw new StoreException(problem);
      }
      return Duration.ofMillis(millis);
    } catch (NumberFormatException e) {
      throw new StoreException(problem, e);
    }
  }

  private static int readConnections(Configuration conf) throws StoreException {
    String text = conf.getTrimmed(CONNECTIONS_KEY, String.valueOf(DEFAULT_CONNECTIONS));
    Integer count = Ints.tryParse(text);
    // At least two, because a transaction may start another, for example to reserve ids.
    if (count == null || count < 2 || count > MAX_CONNECTIONS) {
      throw new StoreException(
          "%s must be a number from 2 to %d, not '%s'"
              .formatted(CONNECTIONS_KEY, MAX_CONNECTIONS, text));
    }
    return count;
  }

  /** Leaves the password out. */
  @Override
  public String toString() {
    return connections + " connections";
  }
}
