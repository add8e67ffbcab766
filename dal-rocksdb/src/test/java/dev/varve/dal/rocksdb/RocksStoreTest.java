package dev.varve.dal.rocksdb;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.fail;

import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.StoreContract;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.UrlFuzz;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import java.io.File;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

public class RocksStoreTest extends StoreContract {
  @Rule public final TemporaryFolder folder = new TemporaryFolder();
  private final Configuration conf = new Configuration(false);

  @Override
  protected Store open() throws IOException {
    return StoreFactory.openOrCreate("rocksdb:" + new File(folder.getRoot(), "store"), conf);
  }

  @Test
  public void handlesInOneProcessShareTheDatabase() throws IOException {
    try (Store second = open()) {
      new TransactionRunner(second).update(tx -> tx.put(NUMBERS, Key.of(1), Int64Value.of(5)));
    }
    assertThat(get(Key.of(1))).isEqualTo(5);
  }

  @Test
  public void aLockOnAnAbsentRowHoldsNothing() throws IOException {
    try (Session session = store.begin()) {
      session.lock(List.of(LockRequest.on(NUMBERS, Key.of(1), LockMode.EXCLUSIVE)));
      set(Key.of(1), 5);
    }
    assertThat(get(Key.of(1))).isEqualTo(5);
  }

  @Test
  public void openingAMissingStoreCreatesNothing() {
    File missing = new File(folder.getRoot(), "missing");
    assertThatThrownBy(() -> StoreFactory.open("rocksdb:" + missing, conf))
        .hasMessageContaining("no store in " + missing);
    assertThat(missing).doesNotExist();
  }

  @Test
  public void anUnknownUrlIsNamedWithoutItsPassword() {
    assertThatThrownBy(() -> StoreFactory.open("redis://me:secret@host/db?password=secret", conf))
        .hasMessageContaining("redis://host/db")
        .hasMessageNotContaining("secret");
  }

  @Test
  public void anNdbUrlWithoutItsBackEndSaysWhatToInstall() {
    assertThatThrownBy(() -> StoreFactory.open("ndb:///varve", conf))
        .hasMessageContainingAll("ClusterJ", "-Pndb");
  }

  @Test
  public void anyUrlWithoutAStoreIsRefusedByName() throws IOException {
    UrlFuzz.run(
        "rocksdb:" + folder.newFolder() + "/in",
        "/some/directory",
        url -> {
          StoreFactory.open(url, conf).close();
          fail("opened " + url);
        });
  }
}
