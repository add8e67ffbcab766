package dev.varve.dal.rocksdb;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.ByteString;
import com.google.protobuf.BytesValue;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.conf.Configuration;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** The store on a full disk. */
public class RocksFullDiskTest {
  private static final Table<BytesValue> ROWS = Table.declare(30_201, "rows", BytesValue.parser());
  private static final int ROW_BYTES = 100_000;
  private static final int ROWS_PER_COMMIT = 20;

  /** 32 MB in blocks of 512 bytes: room to unpack RocksDB's library, but not for a full log. */
  private static final int FILE_SIZE_LIMIT = 65_536;

  @Rule public final TemporaryFolder folder = new TemporaryFolder();

  /** A limit on the size of files stands in for the full disk, as it takes no privileges. */
  @Test
  public void aCommitThatDoesNotFitFailsWholeAndLosesNoOther() throws Exception {
    Process filler =
        new ProcessBuilder(
                "sh",
                "-c",
                "ulimit -f " + FILE_SIZE_LIMIT + " && exec \"$@\"",
                "sh",
                Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                "-XX:TieredStopAtLevel=1",
                "-cp",
                System.getProperty("java.class.path"),
                RocksFullDiskTest.class.getName(),
                url())
            .redirectErrorStream(true)
            .start();
    String output = new String(filler.getInputStream().readAllBytes(), UTF_8);
    assertThat(filler.waitFor()).as(output).isZero();
    int commits = Integer.parseInt(output.replaceFirst("(?s).*Commits: (\\d+).*", "$1"));
    assertThat(commits).isPositive();
    try (Store store = open(url())) {
      assertHolds(store, commits);
      commit(store, commits);
      assertHolds(store, commits + 1);
    }
  }

  /** Commits to the store at a URL until that fails, and prints how often it succeeded. */
  public static void main(String[] args) throws IOException {
    try (Store store = open(args[0])) {
      AtomicInteger commits = new AtomicInteger();
      assertThatThrownBy(
              () -> {
                for (; commits.get() < 100; commits.incrementAndGet()) {
                  commit(store, commits.get());
                }
              })
          .isExactlyInstanceOf(StoreException.class)
          .hasMessageContaining(".log");
      assertHolds(store, commits.get());
      System.out.println("Commits: " + commits);
    }
  }

  private String url() {
    return "rocksdb:" + folder.getRoot();
  }

  private static Store open(String url) throws IOException {
    Configuration conf = new Configuration(false);
    conf.set("dfs.varve.store.rocksdb.memory", "512m"); // For a log that grows to 64 MB.
    return StoreFactory.openOrCreate(url, conf);
  }

  private static void commit(Store store, int number) throws IOException {
    new TransactionRunner(store)
        .update(
            tx -> {
              for (int row = 0; row < ROWS_PER_COMMIT; row++) {
                tx.insert(ROWS, Key.of(number).add(row), valueOf(number));
              }
            });
  }

  private static void assertHolds(Store store, int commits) throws IOException {
    AtomicInteger rows = new AtomicInteger();
    new TransactionRunner(store)
        .forEachRow(
            ROWS,
            row -> {
              assertThat(row.key().partition()).isLessThan(commits);
              assertThat(row.value()).isEqualTo(valueOf(row.key().partition()));
              rows.incrementAndGet();
              return true;
            });
    assertThat(rows).hasValue(commits * ROWS_PER_COMMIT);
  }

  private static BytesValue valueOf(long number) {
    byte[] bytes = new byte[ROW_BYTES];
    Arrays.fill(bytes, (byte) (number + 1));
    return BytesValue.of(ByteString.copyFrom(bytes));
  }
}
