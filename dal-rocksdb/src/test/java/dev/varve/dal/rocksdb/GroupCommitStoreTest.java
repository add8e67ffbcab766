package dev.varve.dal.rocksdb;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.mockito.ArgumentMatchers.any;
import static org.mockito.Mockito.doAnswer;
import static org.mockito.Mockito.spy;

import com.google.common.reflect.Reflection;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Await;
import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.UnknownOutcomeException;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLongArray;
import org.junit.After;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** The cache and the batches, over a RocksDB that can be held up or made to fail. */
public class GroupCommitStoreTest {
  private static final Table<Int64Value> NUMBERS =
      Table.declare(30_202, "counters", Int64Value.parser());
  private static final int TINY_CACHE = 8_000;

  @Rule public final TemporaryFolder folder = new TemporaryFolder();
  private final RowLockManager locks = new RowLockManager();
  private final Semaphore gate = new Semaphore(0);
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private RocksDatabase database;
  private GroupCommitStore commitStore;

  @After
  public void close() {
    gate.release(1_000);
    threads.shutdownNow();
    commitStore.close();
  }

  @Test
  public void aCommitIsSeenAtOnceButConfirmedOnlyAfterTheSync() throws Exception {
    openWithSyncsAtTheGate();
    CompletableFuture<Void> written = submit(put(0, 7));
    assertThat(read(0)).isEqualTo(7);
    assertThat(scan(0)).containsExactly(7L);
    CompletableFuture<Void> onlyRead = submit();
    assertThat(written).isNotDone();
    assertThat(onlyRead).isNotDone();
    gate.release(1_000);
    onlyRead.join();
    assertThat(written).isCompleted();
  }

  @Test
  public void aReaderSeesOnlyWhatAKillWouldLeave() throws Exception {
    openWithSyncsAtTheGate();
    submit(put(0, 1));
    Await.until("the sync has begun", gate::hasQueuedThreads);
    submit(put(0, 2));
    assertThat(database.get(id(0)).decode(NUMBERS).getValue()).isEqualTo(1);
    assertThat(read(0)).isEqualTo(2);
    assertThat(database.get(id(0)).decode(NUMBERS).getValue()).isEqualTo(2);
  }

  @Test
  public void anAnswerOrRefusalFromLockedRowsRestsOnlyOnWhatAKillWouldLeave() throws Exception {
    openWithSyncsAtTheGate();
    TransactionRunner runner =
        new TransactionRunner(
            Reflection.newProxy(Store.class, (store, onlyBegin, arguments) -> begin()));
    submit(put(0, 1));
    Await.until("the sync has begun", gate::hasQueuedThreads);

    submit(put(0, 2));
    runner.read(tx -> tx.lock(NUMBERS, id(0).key(), LockMode.SHARED));
    assertThat(database.get(id(0)).decode(NUMBERS).getValue()).isEqualTo(2);

    submit(put(0, 3));
    TransactionRunner.Action refusing =
        tx -> {
          throw new IOException(
              "It is " + tx.lock(NUMBERS, id(0).key(), LockMode.EXCLUSIVE).getValue());
        };
    assertThatThrownBy(() -> runner.update(refusing)).hasMessage("It is 3");
    assertThat(database.get(id(0)).decode(NUMBERS).getValue()).isEqualTo(3);
  }

  @Test(timeout = 30_000)
  public void theLogsThreadOutlivesAFullHeap() throws Exception {
    open(newDatabase(), () -> {});
    AtomicBoolean full = new AtomicBoolean(true);
    WalSyncer syncer =
        new WalSyncer(
            database,
            () -> {
              if (full.getAndSet(false)) {
                throw new OutOfMemoryError();
              }
            });
    syncer.start();
    CompletableFuture<Void> batch = new CompletableFuture<>();
    syncer.completeAfterSync(batch);
    assertThat(batch.get()).isNull();
    syncer.drainAndStop();
  }

  @Test
  public void aBatchThatCannotBeWrittenTakesAlongAllThatRestsOnIt() throws Exception {
    AtomicBoolean full = new AtomicBoolean();
    open(
        spy(newDatabase()),
        () ->
            doAnswer(
                    call -> {
                      if (full.get()) {
                        gate.acquire();
                        throw new StoreException("No space");
                      }
                      return call.callRealMethod();
                    })
                .when(database)
                .write(any()));
    submit(put(0, 1)).join();
    assertThat(read(0)).isEqualTo(1);
    full.set(true);
    CompletableFuture<Void> first = submit(put(0, 2));
    Await.until("the write has begun", gate::hasQueuedThreads);
    CompletableFuture<Void> second = submit(put(4, 3));
    try (Session witness = begin()) {
      assertThat(locked(witness, 0)).isEqualTo(2);
      gate.release(1_000);
      assertThatThrownBy(first::join).hasMessageContaining("No space");
      assertThatThrownBy(second::join).hasMessageContaining("No space");
      assertThatThrownBy(() -> witness.commit(List.of(put(0, 3))))
          .isInstanceOf(ConflictException.class);
    }
    assertThat(List.of(read(0), read(4))).containsExactly(1L, 0L);
    assertThat(scan(0)).containsExactly(1L);
    assertThatThrownBy(() -> submit(put(0, 4))).hasMessage("No space");
    full.set(false);
    submit(put(0, 5)).join();
    assertThat(scan(0)).containsExactly(5L);
  }

  @Test
  public void aSyncThatFailsLeavesTheOutcomeUnknown() throws Exception {
    open(
        spy(newDatabase()),
        () ->
            doAnswer(
                    call -> {
                      throw new StoreException("I/O error");
                    })
                .when(database)
                .sync());
    try (Session session = begin()) {
      assertThatThrownBy(() -> session.commit(List.of(put(0, 1))))
          .isInstanceOf(UnknownOutcomeException.class);
    }
  }

  @Test
  public void noReadIsStaleWhileTheCacheTurnsOver() throws Exception {
    long seed = Long.getLong("seed", 1);
    System.out.println("Seed " + seed);
    open(newDatabase(), () -> {});
    AtomicLongArray committed = new AtomicLongArray(24);
    for (int number = 0; number < committed.length(); number++) {
      submit(put(number, 0));
    }
    List<Callable<Void>> work = new ArrayList<>();
    for (int thread = 0; thread < 6; thread++) {
      Random random = new Random(seed * 31 + thread);
      work.add(
          () -> {
            for (int step = 0; step < 5_000; step++) {
              countOrCheck(random.nextInt(committed.length()), random.nextInt(3), committed);
            }
            return null;
          });
    }
    for (Future<Void> done : threads.invokeAll(work)) {
      done.get();
    }
    for (int number = 0; number < committed.length(); number++) {
      assertThat(commitStore.flushAndGetDatabase().get(id(number)).decode(NUMBERS).getValue())
          .isEqualTo(committed.get(number));
    }
  }

  private void countOrCheck(int number, int choice, AtomicLongArray committed) throws IOException {
    long atLeast = committed.get(number);
    switch (choice) {
      case 0 -> assertThat(read(number)).isGreaterThanOrEqualTo(atLeast);
      case 1 -> assertThat(scan(number).get(number % 4)).isGreaterThanOrEqualTo(atLeast);
      default -> {
        try (Session session = begin()) {
          session.commitAsync(List.of(put(number, locked(session, number) + 1)));
          committed.incrementAndGet(number);
        }
      }
    }
  }

  private interface Faults {
    void inject() throws IOException;
  }

  private RocksDatabase newDatabase() throws IOException {
    return RocksDatabase.open(folder.getRoot().toPath(), 8 << 20);
  }

  private void open(RocksDatabase opened, Faults faults) throws IOException {
    database = opened;
    faults.inject();
    commitStore = new GroupCommitStore(database, TINY_CACHE);
  }

  private void openWithSyncsAtTheGate() throws IOException {
    open(
        spy(newDatabase()),
        () ->
            doAnswer(
                    call -> {
                      gate.acquire();
                      return call.callRealMethod();
                    })
                .when(database)
                .sync());
  }

  private Session begin() {
    return new RocksSession(commitStore, locks);
  }

  private CompletableFuture<Void> submit(Write... writes) throws IOException {
    try (Session session = begin()) {
      return session.commitAsync(List.of(writes));
    }
  }

  private long read(int number) throws IOException {
    try (Session session = begin()) {
      StoredRow row = session.read(List.of(id(number)), Visibility.COMMITTED).get(0);
      return row == null ? 0 : row.decode(NUMBERS).getValue();
    }
  }

  /** The values in the number's partition. */
  private List<Long> scan(int number) throws IOException {
    List<Long> values = new ArrayList<>();
    try (Session session = begin()) {
      Scan all = new Scan(NUMBERS, KeyRange.prefix(Key.of(number / 4), 10));
      for (StoredRow row : session.scan(List.of(all), Visibility.COMMITTED).get(0)) {
        values.add(row.decode(NUMBERS).getValue());
      }
    }
    return values;
  }

  private static long locked(Session session, int number) throws IOException {
    LockRequest lock = LockRequest.on(NUMBERS, id(number).key(), LockMode.EXCLUSIVE);
    return session.lock(List.of(lock)).get(0).decode(NUMBERS).getValue();
  }

  private static Write put(int number, long value) {
    return new Write(id(number), Write.Kind.PUT, Int64Value.of(value).toByteArray());
  }

  private static RowId id(int number) {
    return NUMBERS.rowId(Key.of(number / 4).add(number));
  }
}
