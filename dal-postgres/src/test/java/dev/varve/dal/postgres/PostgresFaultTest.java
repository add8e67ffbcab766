package dev.varve.dal.postgres;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.io.Closer;
import com.google.protobuf.ByteString;
import com.google.protobuf.StringValue;
import dev.varve.dal.Await;
import dev.varve.dal.ConflictException;
import dev.varve.dal.DurabilityPolicy;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RetryCache;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.Table;
import dev.varve.dal.TestThreads;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.UnknownOutcomeException;
import dev.varve.dal.postgres.PostgresProxy.Fault;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.junit.After;
import org.junit.Before;
import org.junit.Test;

/** What crosses the wire, and what happens when the wire, the client or the server fails. */
public class PostgresFaultTest {
  private static final Table<StringValue> NOTES =
      Table.declare(30_101, "notes", StringValue.parser());
  private static final Key KEY = Key.of(1).add("note");
  private static final List<LockRequest> LOCK =
      List.of(LockRequest.on(NOTES, KEY, LockMode.EXCLUSIVE));

  private final Configuration conf = new Configuration(false);
  private PostgresServer server;
  private PostgresProxy proxy;
  private Store store;
  private TransactionRunner runner;

  @Before
  public void connectThroughProxy() throws IOException {
    server = PostgresServer.shared();
    proxy = new PostgresProxy(server.newDatabase());
    conf.set(PostgresProvider.STALL_TIMEOUT_KEY, "5m");
    store = StoreFactory.openOrCreate(proxy.url(), conf);
    runner = new TransactionRunner(store);
    runner.update(tx -> tx.insert(NOTES, KEY, StringValue.of("")));
  }

  @After
  public void disconnect() throws IOException {
    server.start();
    store.close();
    proxy.close();
  }

  @Test
  public void eachCallIsOneRoundTrip() throws IOException {
    List<RowId> rows = List.of(NOTES.rowId(KEY), NOTES.rowId(Key.of(2)));
    Scan scan = new Scan(NOTES, KeyRange.prefix(Key.of(1), 10));
    // The driver may send a statement differently once it has run a few times.
    for (int round = 0; round < 8; round++) {
      try (Session session = store.begin()) {
        // From the first lock on the session keeps its connection, so the pool's checks stay out.
        session.lock(LOCK);
        int before = proxy.roundTrips();
        session.read(rows, Visibility.SETTLED);
        session.scan(List.of(scan, scan), Visibility.SETTLED);
        session.lock(
            List.of(
                LockRequest.on(NOTES, Key.of(2), LockMode.SHARED),
                LockRequest.on(NOTES, Key.of(3), LockMode.EXCLUSIVE)));
        session.commit(put("x"));
        assertThat(proxy.roundTrips() - before).isEqualTo(4);
      }
    }
  }

  @Test
  public void aCommitOfNothingIsOneRoundTripAfterAReadAndNoneOtherwise() throws IOException {
    for (int round = 0; round < 8; round++) {
      int before = proxy.roundTrips();
      try (Session session = store.begin()) {
        session.commit(List.of());
        assertThat(proxy.roundTrips()).isEqualTo(before);
      }
      try (Session session = store.begin()) {
        session.lock(LOCK);
        before = proxy.roundTrips();
        session.commit(List.of());
        assertThat(proxy.roundTrips() - before).isEqualTo(1);
      }
    }
  }

  @Test
  public void aCommitWhoseReplyNeverComesIsResolvedAfterTheWholeRetryTimeout() throws IOException {
    ByteString done = ByteString.copyFromUtf8("done");
    try (Store impatient = StoreFactory.open(proxy.url() + "&socketTimeout=3", conf)) {
      TransactionRunner hasty = new TransactionRunner(impatient, () -> {}, Duration.ofSeconds(3));
      proxy.breakNext(Fault.SILENT_REPLY, "once;");
      ByteString answer =
          new RetryCache(hasty, Clock.systemUTC())
              .runAtMostOnce(
                  RetryCache.keyOf(done, 0),
                  DurabilityPolicy.BLOCKING,
                  tx -> {
                    append(tx, "once;");
                    return done;
                  });
      assertThat(answer).isEqualTo(done);
    }
    assertThat(proxy.faults()).isEqualTo(1);
    assertThat(note()).isEqualTo("once;");
  }

  @Test
  public void aCutCommitHasAnUnknownOutcome() throws IOException {
    for (Fault fault : List.of(Fault.LOST_REQUEST, Fault.LOST_REPLY)) {
      proxy.breakNext(fault, "written");
      try (Session session = store.begin()) {
        assertThatThrownBy(() -> session.commit(put("written")))
            .isInstanceOf(UnknownOutcomeException.class);
      }
      assertThat(note()).isEqualTo(fault == Fault.LOST_REPLY ? "written" : "");
    }
  }

  @Test
  public void aCallWhoseCommitIsCutIsNeitherRepeatedNorReportedAsFailed() throws IOException {
    RetryCache retryCache = new RetryCache(runner, Clock.systemUTC());
    ByteString done = ByteString.copyFromUtf8("done");
    for (Fault fault : List.of(Fault.LOST_REQUEST, Fault.LOST_REPLY)) {
      proxy.breakNext(fault, fault.name());
      ByteString answer =
          retryCache.runAtMostOnce(
              RetryCache.keyOf(done, fault.ordinal()),
              DurabilityPolicy.BLOCKING,
              tx -> {
                append(tx, fault + ";");
                return done;
              });
      assertThat(answer).isEqualTo(done);
    }
    assertThat(proxy.faults()).isEqualTo(2);
    assertThat(note()).isEqualTo("LOST_REQUEST;LOST_REPLY;");
  }

  @Test
  public void aClientFrozenBetweenRequestsLosesItsLocksAndCannotCommit() throws IOException {
    conf.set(PostgresProvider.STALL_TIMEOUT_KEY, "1s");
    try (Store other = StoreFactory.open(proxy.url(), conf);
        Session frozen = other.begin()) {
      frozen.lock(LOCK);
      runner.update(tx -> append(tx, "awake"));
      assertThatThrownBy(() -> frozen.commit(put("stale")))
          .isInstanceOfAny(ConflictException.class, UnknownOutcomeException.class);
    }
    assertThat(note()).isEqualTo("awake");
  }

  @Test
  public void aClientFrozenInMidRequestIsEndedByThoseWhoWait() throws Exception {
    conf.set(PostgresProvider.STALL_TIMEOUT_KEY, "1s");
    proxy.breakNext(Fault.STALLED_REQUEST, "stale");
    try (Store other = StoreFactory.open(proxy.url() + "&socketTimeout=0", conf);
        Session frozen = store.begin()) {
      frozen.lock(LOCK);
      TestThreads.runConcurrently(
          2,
          thread -> {
            if (thread == 0) {
              assertThatThrownBy(() -> frozen.commit(put("stale")))
                  .isInstanceOf(UnknownOutcomeException.class)
                  .hasMessageContaining("administrator command");
            } else {
              Await.until("the request stalls", () -> proxy.faults() == 1);
              new TransactionRunner(other).update(tx -> append(tx, "awake"));
            }
          });
    }
    assertThat(note()).isEqualTo("awake");
  }

  @Test
  public void serviceResumesWhenTheDatabaseIsBack() throws Exception {
    runner.update(tx -> append(tx, "before;"));
    server.stop();
    assertThatThrownBy(this::note).isInstanceOf(StoreUnavailableException.class);
    server.start();
    Await.until("the store answers", this::answers);
    runner.update(tx -> append(tx, "after;"));
    assertThat(note()).isEqualTo("before;after;");
  }

  @Test
  public void silentConnectionsAreAllReplacedOnceOneCallHasFailedOnThem() throws Exception {
    try (Closer sessions = Closer.create()) {
      for (int i = 0; i < 20; i++) {
        Session session = store.begin();
        sessions.register(session::close);
        session.lock(List.of(LockRequest.on(NOTES, KEY, LockMode.SHARED)));
      }
    }
    String recentlyUsed =
        """
        SELECT count(*) FROM pg_stat_activity
        WHERE application_name = 'varve' AND state_change > now() - interval '1 s'
        """;
    Await.until(
        "the pool tests each connection before use", () -> server.query(recentlyUsed).equals("0"));
    proxy.silenceConnections();
    assertThatThrownBy(this::note).isInstanceOf(StoreUnavailableException.class);
    assertThat(note()).isEmpty();
  }

  private boolean answers() throws IOException {
    try {
      return !note().isEmpty();
    } catch (StoreUnavailableException e) {
      return false;
    }
  }

  private String note() throws IOException {
    return runner.read(tx -> tx.read(NOTES, KEY)).getValue();
  }

  private static void append(Transaction tx, String text) throws IOException {
    String old = tx.lock(NOTES, KEY, LockMode.EXCLUSIVE).getValue();
    tx.put(NOTES, KEY, StringValue.of(old + text));
  }

  private static List<Write> put(String text) {
    return List.of(new Write(NOTES.rowId(KEY), Write.Kind.PUT, StringValue.of(text).toByteArray()));
  }
}
