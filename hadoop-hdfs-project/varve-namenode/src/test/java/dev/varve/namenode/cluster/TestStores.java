package dev.varve.namenode.cluster;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.io.Closer;
import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.postgres.PostgresServer;
import dev.varve.dal.spi.Store;
import java.io.Closeable;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Deque;
import java.util.Locale;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.conf.Configuration;
import org.junit.rules.ExternalResource;

/**
 * Fresh stores for a test, as a rule or in a try block. They are on RocksDB, unless {@code
 * -Dtest.store=postgresql} asks for an embedded PostgreSQL server or {@code -Dndb.url} names an NDB
 * database. That database is erased; stores that are in use at the same time get a number after its
 * name.
 */
public final class TestStores extends ExternalResource implements Closeable {
  /** A back end. */
  public enum Kind {
    ROCKSDB,
    POSTGRESQL,
    NDB
  }

  private static final String NDB_URL = System.getProperty("ndb.url", "");

  /** Databases are used again: each is slow to create, and in NDB takes an API slot for good. */
  private static final Deque<String> SPARE_IN_NDB = new ConcurrentLinkedDeque<>();

  private static final Deque<String> SPARE_IN_POSTGRESQL = new ConcurrentLinkedDeque<>();
  private static final AtomicInteger NDB_DATABASES = new AtomicInteger();

  private final Closer closer = Closer.create();
  private final Kind kind;

  /** Stores of the kind that the properties choose. */
  public TestStores() {
    this(chosenKind());
  }

  public TestStores(Kind kind) {
    this.kind = kind;
  }

  /** Stores that several processes can open: on NDB if that is chosen, or else on PostgreSQL. */
  public static TestStores forManyProcesses() {
    return new TestStores(chosenKind() == Kind.NDB ? Kind.NDB : Kind.POSTGRESQL);
  }

  /** The URL of a store that is set up and empty. Whatever opens it must end before the test. */
  public String newUrl() throws IOException {
    String url =
        switch (kind) {
          case ROCKSDB -> "rocksdb:" + newDirectory();
          case POSTGRESQL -> borrow(SPARE_IN_POSTGRESQL);
          case NDB -> borrow(SPARE_IN_NDB);
        };
    try (Store store = StoreFactory.openOrCreate(url, new Configuration(false))) {
      store.erase();
    }
    return url;
  }

  /** An empty store, which is closed after the test. */
  public Store open() throws IOException {
    return closer.register(StoreFactory.open(newUrl(), new Configuration(false)));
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

  private String borrow(Deque<String> spare) throws IOException {
    String used = spare.poll();
    String url = used == null ? newDatabase() : used;
    closer.register(() -> spare.push(url));
    return url;
  }

  private String newDatabase() throws IOException {
    if (kind == Kind.POSTGRESQL) {
      return PostgresServer.shared().newDatabase();
    }
    checkState(!NDB_URL.isEmpty(), "name a cluster with -Dndb.url=URL");
    int number = NDB_DATABASES.incrementAndGet();
    return number == 1 ? NDB_URL : NDB_URL.replaceFirst("\\?|$", "_" + number + "$0");
  }

  private static Kind chosenKind() {
    String name = System.getProperty("test.store", NDB_URL.isEmpty() ? "rocksdb" : "ndb");
    return Kind.valueOf(name.toUpperCase(Locale.ROOT));
  }
}
