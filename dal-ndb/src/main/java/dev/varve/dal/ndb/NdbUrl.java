package dev.varve.dal.ndb;

import com.google.common.base.Splitter;
import com.google.common.base.Strings;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreFactory;
import java.util.HashMap;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * The parts of {@code ndb://MGM_HOST:PORT[,...]/DATABASE?mysql=HOST:PORT&user=NAME}.
 *
 * @param managementServers NDB's connect string
 * @param mysqlServer the server through which to create the table
 * @param mysqlOptions for its JDBC driver: the user, and any parameter {@code mysql.NAME}
 */
record NdbUrl(
    String managementServers,
    String database,
    @Nullable String mysqlServer,
    Map<String, String> mysqlOptions) {
  private static final Pattern FORM = Pattern.compile("ndb://([^/]+)/(\\w{1,63})(?:\\?(.*))?");
  private static final Pattern SERVER =
      Pattern.compile("(?:[\\w.-]+|\\[[\\p{XDigit}:]+])(?::(\\d{1,5}))?");
  private static final int MAX_PORT = 65_535;
  private static final String OPTION_PREFIX = "mysql.";

  static NdbUrl parse(String url) throws StoreException {
    Matcher parts = FORM.matcher(url);
    if (!parts.matches()
        || !Splitter.on(',').splitToStream(parts.group(1)).allMatch(NdbUrl::isServer)) {
      throw new StoreException(
          "The store URL '"
              + StoreFactory.redactUrl(url)
              + "' is not of the form ndb://MGM_HOST:PORT/DATABASE,"
              + " with letters, digits and _ in DATABASE");
    }
    String mysqlServer = null;
    Map<String, String> options = new HashMap<>();
    for (String parameter :
        Splitter.on('&').omitEmptyStrings().split(Strings.nullToEmpty(parts.group(3)))) {
      int equals = parameter.indexOf('=');
      String name = equals < 0 ? parameter : parameter.substring(0, equals);
      String value = equals < 0 ? "" : parameter.substring(equals + 1);
      if (name.equals("mysql") && isServer(value)) {
        mysqlServer = value;
      } else if (!value.isEmpty() && (name.equals("user") || name.startsWith(OPTION_PREFIX))) {
        options.put(name.equals("user") ? name : name.substring(OPTION_PREFIX.length()), value);
      } else {
        throw new StoreException(
            "The store URL's parameter '"
                + name
                + "' is not one of mysql=HOST:PORT, user=NAME"
                + " and mysql.OPTION=VALUE");
      }
    }
    return new NdbUrl(parts.group(1), parts.group(2), mysqlServer, Map.copyOf(options));
  }

  private static boolean isServer(String text) {
    Matcher server = SERVER.matcher(text);
    return server.matches()
        && (server.group(1) == null || Integer.parseInt(server.group(1)) <= MAX_PORT);
  }

  @Override
  public String toString() {
    return "ndb://" + managementServers + "/" + database;
  }
}
