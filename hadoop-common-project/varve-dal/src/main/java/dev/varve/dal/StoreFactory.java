package dev.varve.dal;

import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoreProvider;
import java.io.IOException;
import java.util.ServiceLoader;
import java.util.Set;
import java.util.TreeSet;
import org.apache.hadoop.conf.Configuration;

/** Opens a store by its URL. */
public final class StoreFactory {
  private StoreFactory() {}

  /** Opens an existing store, and fails if its database tables or files have not been created. */
  public static Store open(String url, Configuration conf) throws IOException {
    return providerFor(url).open(url, conf, false);
  }

  /** Opens a store, first creating its database tables or files if they are missing. */
  public static Store openOrCreate(String url, Configuration conf) throws IOException {
    return providerFor(url).open(url, conf, true);
  }

  /** The URL without its user and parameters, which may hold a password. Safe to log. */
  public static String redactUrl(String url) {
    return url.replaceFirst("//[^/]*@", "//")
        .replaceFirst("(?s)[?;].*", "")
        .replaceFirst("(?s)//.*@", "//");
  }

  private static StoreProvider providerFor(String url) throws StoreException {
    Set<String> known = new TreeSet<>();
    for (StoreProvider provider : ServiceLoader.load(StoreProvider.class)) {
      if (url.startsWith(provider.urlPrefix())) {
        return provider;
      }
      known.add(provider.urlPrefix());
    }
    if (url.startsWith("ndb:")) {
      throw new StoreException(
          "This build has no NDB back end. Install the ClusterJ jar and libndbclient that match"
              + " your cluster, and build with -Pndb -Dclusterj.jar=JAR; see docs/ndb.md");
    }
    throw new StoreException(
        "Unknown store URL '" + redactUrl(url) + "': it must start with one of " + known);
  }
}
