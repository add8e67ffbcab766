package dev.varve.dal.spi;

import java.io.IOException;
import java.util.ServiceLoader;
import org.apache.hadoop.conf.Configuration;

/** Opens the stores of one kind of URL. Found through {@link ServiceLoader}. */
public interface StoreProvider {
  /** How this back end's URLs start, such as {@code rocksdb:}. */
  String urlPrefix();

  /**
   * Opens a store. Errors are one line that names the cause, and never hold a password.
   *
   * @param create whether to set up the database's tables or files where they are missing; without
   *     it such a store is an error, and nothing is changed
   */
  Store open(String url, Configuration conf, boolean create) throws IOException;
}
