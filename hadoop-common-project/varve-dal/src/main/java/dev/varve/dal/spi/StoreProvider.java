package dev.varve.dal.spi;

import java.io.IOException;
import java.util.ServiceLoader;
import org.apache.hadoop.conf.Configuration;

/** Opens stores whose URLs have a given prefix. Found through {@link ServiceLoader}. */
public interface StoreProvider {
  /** How this back end's URLs start, such as {@code rocksdb:}. */
  String urlPrefix();

  /**
   * Opens a store. An error message is one line that names the cause, and never holds a password.
   *
   * @param create whether to create the database's tables or files if they are missing; if false, a
   *     missing store is an error and nothing is changed
   */
  Store open(String url, Configuration conf, boolean create) throws IOException;
}
