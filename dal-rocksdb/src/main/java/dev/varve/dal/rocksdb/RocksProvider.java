package dev.varve.dal.rocksdb;

import dev.varve.dal.StoreException;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoreProvider;
import java.io.IOException;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import org.apache.hadoop.conf.Configuration;

/**
 * Opens {@code rocksdb:DIR}. Stores opened on the same directory in one process share a database.
 */
public final class RocksProvider implements StoreProvider {
  private static final String MEMORY_KEY = "dfs.varve.store.rocksdb.memory";
  private static final long DEFAULT_MEMORY = 256L << 20;
  private static final long MIN_MEMORY = 8L << 20;

  @Override
  public String urlPrefix() {
    return "rocksdb:";
  }

  @Override
  public Store open(String url, Configuration conf, boolean create) throws IOException {
    return RocksStore.open(directory(url.substring(urlPrefix().length())), memory(conf), create);
  }

  private static Path directory(String name) throws StoreException {
    String problem = "The store URL must name a directory, as in rocksdb:/var/lib/varve";
    if (name.isBlank()) {
      throw new StoreException(problem);
    }
    try {
      return Path.of(name);
    } catch (InvalidPathException e) {
      throw new StoreException(problem + ": " + e.getReason(), e);
    }
  }

  private static long memory(Configuration conf) throws StoreException {
    String problem = MEMORY_KEY + " must be a size of 8m or more, not " + conf.get(MEMORY_KEY);
    try {
      long memory = conf.getLongBytes(MEMORY_KEY, DEFAULT_MEMORY);
      if (memory < MIN_MEMORY) {
        throw new StoreException(problem);
      }
      return memory;
    } catch (IllegalArgumentException e) {
      throw new StoreException(problem, e);
    }
  }
}
