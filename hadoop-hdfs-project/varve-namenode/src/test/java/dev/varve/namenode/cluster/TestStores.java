package dev.varve.namenode.cluster;

import com.google.common.io.Closer;
import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.varve.dal.Stores;
import dev.varve.dal.spi.Store;
import java.io.Closeable;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.hadoop.conf.Configuration;
import org.junit.rules.ExternalResource;

/**
 * Fresh stores for a test, as a rule or in a try block. They are on RocksDB, unless the property
 * {@code ndb.url} names an NDB database; that one is erased for each new store.
 */
public final class TestStores extends ExternalResource implements Closeable {
  private final Closer closer = Closer.create();

  /** The URL of a store that is set up and empty. */
  public String newUrl() throws IOException {
    String ndb = System.getProperty("ndb.url", "");
    String url = ndb.isEmpty() ? "rocksdb:" + newDirectory() : ndb;
    try (Store store = Stores.openOrCreate(url, new Configuration(false))) {
      store.erase();
    }
    return url;
  }

  /** An empty store, which is closed after the test. */
  public Store open() throws IOException {
    return closer.register(Stores.open(newUrl(), new Configuration(false)));
  }

  /** A temporary directory, which is deleted after the test. */
  public Path newDirectory() throws IOException {
    Path directory = Files.createTempDirectory("varve");
    closer.register(
        () -> MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE));
    return directory;
  }

  @Override
  public void close() throws IOException {
    closer.close();
  }

  @Override
  protected void after() {
    try {
      close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
