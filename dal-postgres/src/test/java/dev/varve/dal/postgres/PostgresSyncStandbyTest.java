package dev.varve.dal.postgres;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.google.common.io.Closer;
import com.google.protobuf.ByteString;
import com.google.protobuf.StringValue;
import dev.varve.dal.Await;
import dev.varve.dal.DurabilityPolicy;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RetryCache;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.Table;
import dev.varve.dal.TestThreads;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.UnknownOutcomeException;
import dev.varve.dal.spi.DatabaseSettings;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.time.Clock;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.conf.Configuration;
import org.junit.After;
import org.junit.AfterClass;
import org.junit.Before;
import org.junit.BeforeClass;
import org.junit.Test;

/** A primary whose synchronous standby is down when each test begins. */
public class PostgresSyncStandbyTest {
  private static final Table<StringValue> NOTES =
      Table.declare(30_102, "standby_notes", StringValue.parser());
  private static final StringValue NOTE = StringValue.of("note");
  private static final ByteString ANSWER = ByteString.copyFromUtf8("done");
  private static final String WAITING = " FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
  private static final AtomicInteger KEYS = new AtomicInteger();

  private static PostgresServer primary;
  private static PostgresServer standby;
  private static String url;

  private final Configuration conf = withPassword();
  private final ExecutorService background = Executors.newCachedThreadPool();
  private Store store;

  @BeforeClass
  public static void startServers() throws Exception {
    primary = new PostgresServer();
    url = primary.newDatabaseOwnedBy("keeper", "sesame");
    StoreFactory.openOrCreate(url, withPassword()).close();
    // The store must get its warnings even so.
    primary.execute("ALTER ROLE keeper SET client_min_messages = error");
    primary.execute("ALTER SYSTEM SET synchronous_standby_names = 'standby'");
    standby = primary.newStandby();
  }

  @AfterClass
  public static void stopServers() {
    primary.close();
    standby.close();
  }

  @Before
  public void stopStandby() throws IOException {
    standby.stop();
    store = StoreFactory.open(url + "&socketTimeout=600", conf);
  }

  @After
  public void endWaits() throws Exception {
    background.shutdownNow();
    store.close();
    primary.execute("SELECT pg_terminate_backend(pid)" + WAITING);
    Await.until("no commit waits", () -> waiting() == 0);
  }

  @Test
  public void aCommitWhoseWaitIsCancelledHasAnUnknownOutcome() throws Exception {
    Future<Void> commit = startWaiting(() -> commit(store, put()));
    primary.execute("SELECT pg_cancel_backend(pid)" + WAITING);
    assertThatThrownBy(() -> result(commit)).hasCauseInstanceOf(UnknownOutcomeException.class);
  }

  @Test
  public void aCommitThatChangesNothingWaitsForTheStandbyToo() throws Exception {
    Future<Void> commit =
        startWaiting(
            () -> commit(store, new Write(NOTES.rowId(newKey()), Write.Kind.DELETE, null)));
    standby.start();
    result(commit);
  }

  @Test
  public void aCallIsAnsweredOnlyOnceTheStandbyHasItHoweverItsWaitsEnd() throws Exception {
    Key call = newKey();
    AtomicInteger runs = new AtomicInteger();
    Future<ByteString> answer = startWaiting(() -> runAtMostOnce(call, runs));
    for (String end : List.of("pg_cancel_backend", "pg_cancel_backend", "pg_terminate_backend")) {
      String wait = primary.query("SELECT backend_xid" + WAITING);
      primary.execute("SELECT " + end + "(pid)" + WAITING);
      String newWaits = "SELECT count(*)" + WAITING + " AND backend_xid <> '" + wait + "'::xid";
      Await.until("it waits again", () -> answer.isDone() || primary.query(newWaits).equals("1"));
      assertThat(answer).isNotDone();
    }
    standby.start();
    assertThat(result(answer)).isEqualTo(ANSWER);
    assertThat(runs).hasValue(1);
  }

  @Test
  public void aReplayAfterThePrimaryRestartsWaitsUntilTheStandbyHasItsCacheEntry()
      throws Exception {
    Key call = newKey();
    Future<ByteString> first = startWaiting(() -> runAtMostOnce(call, new AtomicInteger()));
    store.close();
    assertThatThrownBy(() -> result(first)).hasCauseInstanceOf(StoreException.class);
    primary.stop();
    primary.start();

    store = StoreFactory.open(url + "&socketTimeout=600", conf);
    assertThat(
            new TransactionRunner(store)
                .<Boolean>read(tx -> tx.read(RetryCache.TABLE, call) != null))
        .as("the primary shows a retry cache entry that no standby has")
        .isTrue();
    Future<ByteString> replay = startWaiting(() -> runAtMostOnce(call, new AtomicInteger()));
    standby.start();
    assertThat(result(replay)).isEqualTo(ANSWER);
  }

  @Test
  public void aDeadStandbyCostsAtMostAPoolOfConnectionsAndReadsGoOn() throws Exception {
    int poolSize = 6;
    store.close();
    conf.setInt(DatabaseSettings.CONNECTIONS_KEY, poolSize);
    store = StoreFactory.open(url + "&socketTimeout=2&ApplicationName=counted", conf);
    TransactionRunner runner = new TransactionRunner(store);
    TestThreads.runConcurrently(2 * poolSize, thread -> awaitRefusal(store));
    int stuck = waiting();
    assertThat(stuck).isBetween(1, poolSize + 2);

    TestThreads.runConcurrently(
        2 * poolSize,
        thread -> {
          for (int i = 0; i < 200; i++) {
            assertThat(runner.<Boolean>read(tx -> tx.read(NOTES, newKey()) == null)).isTrue();
          }
        });
    String backends = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'counted'";
    assertThat(Integer.parseInt(primary.query(backends))).isLessThanOrEqualTo(poolSize + 2);

    try (Store restarted = StoreFactory.open(url + "&socketTimeout=2", conf)) {
      awaitRefusal(restarted);
    }
    assertThat(waiting()).isEqualTo(stuck);

    standby.start();
    Await.until("the stuck commits have ended", () -> waiting() == 0);
    runner.update(tx -> tx.put(NOTES, newKey(), NOTE));
    assertHoldsConnections(poolSize);
  }

  /** Each transaction keeps its connection until all have one. */
  private void assertHoldsConnections(int count) throws Exception {
    try (Closer sessions = Closer.create()) {
      for (int i = 0; i < count; i++) {
        Session session = store.begin();
        sessions.register(session::close);
        session.lock(List.of(LockRequest.on(NOTES, newKey(), LockMode.SHARED)));
      }
    }
  }

  private static void awaitRefusal(Store store) throws Exception {
    Await.until(
        "commits are refused with the cause",
        () -> {
          Throwable failure = catchThrowable(() -> commit(store, put()));
          assertThat(failure).isInstanceOf(StoreException.class);
          return failure instanceof StoreUnavailableException
              && failure.getMessage().contains("synchronous_standby_names");
        });
  }

  /** Returns once the work waits for the standby, and fails if it ends instead. */
  private <T> Future<T> startWaiting(Callable<T> work) throws Exception {
    Future<T> future = background.submit(work);
    Await.until("a commit waits for the standby", () -> future.isDone() || waiting() == 1);
    assertThat(future).isNotDone();
    return future;
  }

  private ByteString runAtMostOnce(Key call, AtomicInteger runs) throws IOException {
    return new RetryCache(new TransactionRunner(store), Clock.systemUTC())
        .runAtMostOnce(
            call,
            DurabilityPolicy.BLOCKING,
            tx -> {
              runs.incrementAndGet();
              return ANSWER;
            });
  }

  private static Void commit(Store store, Write write) throws StoreException {
    try (Session session = store.begin()) {
      session.commit(List.of(write));
      return null;
    }
  }

  private static <T> T result(Future<T> future) throws Exception {
    return future.get(2, TimeUnit.MINUTES);
  }

  private static int waiting() throws IOException {
    return Integer.parseInt(primary.query("SELECT count(*)" + WAITING));
  }

  private static Write put() {
    return new Write(NOTES.rowId(newKey()), Write.Kind.PUT, NOTE.toByteArray());
  }

  private static Key newKey() {
    return Key.of(KEYS.incrementAndGet());
  }

  private static Configuration withPassword() {
    Configuration conf = new Configuration(false);
    conf.set(DatabaseSettings.PASSWORD_KEY, "sesame");
    conf.set(PostgresProvider.STALL_TIMEOUT_KEY, "5m");
    return conf;
  }
}
