package dev.varve.dal.postgres;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.io.Closer;
import com.google.protobuf.StringValue;
import dev.varve.dal.Await;
import dev.varve.dal.ConflictException;
import dev.varve.dal.FreePorts;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.DatabaseSettings;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.Visibility;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.SocketTimeoutException;
import java.net.URI;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.junit.After;
import org.junit.Test;

/** A store URL with two hosts, whose first is lost. */
public class PostgresFailoverTest {
  private static final Table<StringValue> NOTES =
      Table.declare(30_103, "failover_notes", StringValue.parser());
  private static final Key REPLICATED = Key.of(1);
  private static final Key LOST = Key.of(2);

  private final Configuration conf = new Configuration(false);
  private final Closer closer = Closer.create();

  @After
  public void stop() throws IOException {
    closer.close();
  }

  @Test
  public void thePromotedStandbyTakesOverFromAPoweredOffPrimary() throws Exception {
    PostgresServer primary = closer.register(new PostgresServer());
    String direct = primary.newDatabase();
    PostgresServer standby = closer.register(primary.newStandby());
    // With the driver's cache of dead hosts off, a failure that would be occasional happens every
    // time.
    String url = standby.addedTo(direct) + "&hostRecheckSeconds=0";
    Store store = closer.register(StoreFactory.openOrCreate(url, conf));
    TransactionRunner runner = new TransactionRunner(store);
    runner.update(tx -> tx.put(NOTES, REPLICATED, StringValue.of("old")));
    primary.awaitReplication();
    standby.stop();
    runner.update(tx -> tx.put(NOTES, LOST, StringValue.of("old")));

    try (Session spanning = store.begin()) {
      assertThat(spanning.read(List.of(NOTES.rowId(LOST)), Visibility.SETTLED))
          .doesNotContainNull();
      primary.stop();
      standby.start();
      standby.promote();
      dropPacketsTo(direct);

      Await.until("the store answers", () -> answers(runner));
      assertThatThrownBy(() -> spanning.commit(List.of()))
          .as("confirming a row that the new primary lacks")
          .isInstanceOf(ConflictException.class)
          .hasMessageContaining("failed over");
    }
    runner.update(
        tx -> {
          assertThat(tx.read(NOTES, REPLICATED)).isNotNull();
          tx.insert(NOTES, LOST, StringValue.of("new"));
        });
  }

  @Test
  public void aHostThatNeverAnswersALoginIsPassedOverAndNotTriedFirstAgain() throws Exception {
    PostgresServer server = PostgresServer.shared();
    String direct = server.newDatabase();
    ServerSocket frozen = closer.register(new ServerSocket());
    frozen.bind(new InetSocketAddress("127.0.0.1", 0));
    String url =
        server.addedTo(direct.replaceFirst(":\\d+/", ":" + frozen.getLocalPort() + "/"))
            + "&sslmode=disable&loginTimeout=3&socketTimeout=600";
    Store store = closer.register(StoreFactory.openOrCreate(url, conf));
    new TransactionRunner(store).update(tx -> tx.put(NOTES, LOST, StringValue.of("new")));

    frozen.setSoTimeout(100);
    frozen.accept().close();
    assertThatThrownBy(frozen::accept).isInstanceOf(SocketTimeoutException.class);
  }

  @Test
  public void aRefusalByOneHostIsNotHiddenByAnotherThatIsDown() throws IOException {
    PostgresServer server = PostgresServer.shared();
    String direct = server.newDatabaseOwnedBy("mistaken", "sesame");
    String down = ",127.0.0.1:" + FreePorts.pick();
    conf.set(DatabaseSettings.PASSWORD_KEY, "barley");
    assertThatThrownBy(() -> StoreFactory.open(direct.replaceFirst("//[^/]*", "$0" + down), conf))
        .isExactlyInstanceOf(StoreException.class)
        .hasMessageContainingAll("password authentication failed", "refused");
  }

  /** Once a listener's backlog is full, the kernel ignores whoever connects to its port. */
  private void dropPacketsTo(String url) throws IOException {
    URI host = URI.create(url.substring("jdbc:".length()));
    InetSocketAddress address = new InetSocketAddress(host.getHost(), host.getPort());
    ServerSocket listener = closer.register(new ServerSocket());
    listener.setReuseAddress(true);
    listener.bind(address, 1);
    assertThatThrownBy(
            () -> {
              for (int i = 0; i < 100; i++) {
                closer.register(new Socket()).connect(address, 200);
              }
            })
        .isInstanceOf(SocketTimeoutException.class);
  }

  private static boolean answers(TransactionRunner runner) throws IOException {
    try {
      return runner.read(tx -> tx.read(NOTES, REPLICATED) != null);
    } catch (StoreUnavailableException e) {
      return false;
    }
  }
}
