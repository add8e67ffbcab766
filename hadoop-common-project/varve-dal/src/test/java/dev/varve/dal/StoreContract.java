package dev.varve.dal;

import static dev.varve.dal.LockMode.EXCLUSIVE;
import static dev.varve.dal.LockMode.SHARED;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.ByteString;
import com.google.protobuf.Int64Value;
import dev.varve.dal.FaultyStore.Fault;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.LongStream;
import org.junit.Test;

/** What every back end has to do. This half is about locks and commits. */
public abstract class StoreContract extends BulkContract {
  @Test
  public void aSettledReadNeitherWaitsForItsOwnLocksNorKeepsAny() throws IOException {
    set(A, 1);
    set(B, 2);
    List<KeyRange> ranges = List.of(KeyRange.prefix(Key.of(1), 9), KeyRange.prefix(Key.of(2), 9));
    runner.update(
        tx -> {
          tx.lock(NUMBERS, A, EXCLUSIVE);
          assertThat(tx.readSettled(NUMBERS, A).getValue()).isEqualTo(1);
          assertThat(tx.readSettled(NUMBERS, B)).isNotNull();
          assertThat(tx.scanAll(NUMBERS, ranges, Visibility.SETTLED))
              .allMatch(rows -> rows.size() == 1);
          set(B, 3);
        });
    assertThat(get(B)).isEqualTo(3);
  }

  @Test
  public void aSettledScanPassesItsOwnLocksAndLeavesTheOtherRowsFree() throws IOException {
    for (long i = 0; i < 6; i++) {
      set(Key.of(5).add(i), i);
    }
    runner.update(
        tx -> {
          for (long i : new long[] {0, 2, 3}) {
            tx.lock(NUMBERS, Key.of(5).add(i), EXCLUSIVE);
          }
          for (int limit = 1; limit <= 7; limit++) {
            List<KeyRange> range = List.of(KeyRange.prefix(Key.of(5), limit));
            assertThat(values(tx.scanAll(NUMBERS, range, Visibility.SETTLED).get(0)))
                .isEqualTo(LongStream.range(0, Math.min(limit, 6)).boxed().toList());
          }
          increment(Key.of(5).add(1));
        });
    assertThat(get(Key.of(5).add(1))).isEqualTo(2);
  }

  @Test
  public void aSettledReadThatWaitsForOneRowHoldsNoOther() throws Exception {
    set(A, 1);
    set(B, 2);
    TestThreads.runConcurrently(
        2,
        thread -> {
          for (int i = 0; i < 100; i++) {
            // Not through the runner, which would hide a deadlock by trying again.
            try (Session session = store.begin()) {
              if (thread == 0) {
                session.lock(List.of(LockRequest.on(NUMBERS, A, EXCLUSIVE)));
                assertThat(session.lock(List.of(LockRequest.on(NUMBERS, B, EXCLUSIVE)))).hasSize(1);
              } else {
                assertThat(
                        session.read(
                            List.of(NUMBERS.rowId(B), NUMBERS.rowId(A)), Visibility.SETTLED))
                    .doesNotContainNull();
              }
            }
          }
        });
  }

  @Test
  public void sharedLocksAdmitEachOtherAndExcludeWriters() throws IOException {
    set(A, 1);
    try (Session first = store.begin();
        Session second = store.begin();
        Session writer = store.begin()) {
      first.lock(List.of(LockRequest.on(NUMBERS, A, SHARED)));
      assertThat(second.lock(List.of(LockRequest.on(NUMBERS, A, SHARED))).get(0)).isNotNull();
      assertThatThrownBy(() -> writer.lock(List.of(LockRequest.on(NUMBERS, A, EXCLUSIVE))))
          .isInstanceOf(ConflictException.class);
    }
    increment(A);
    assertThat(get(A)).isEqualTo(2);
  }

  @Test
  public void anExclusiveLockStopsWritesButNotUnlockedReads() throws IOException {
    set(A, 1);
    try (Session holder = store.begin();
        Session writer = store.begin()) {
      holder.lock(List.of(LockRequest.on(NUMBERS, A, EXCLUSIVE)));
      assertThat(get(A)).isEqualTo(1);
      assertThatThrownBy(
              () ->
                  writer.commit(
                      List.of(new Write(NUMBERS.rowId(A), Write.Kind.DELETE, new byte[0]))))
          .isInstanceOf(ConflictException.class);
    }
    assertThat(get(A)).isEqualTo(1);
  }

  @Test
  public void insertingAnExistingRowFailsTheWholeCommit() throws IOException {
    set(B, 2);
    try (Session session = store.begin()) {
      List<Write> writes =
          List.of(
              new Write(NUMBERS.rowId(A), Write.Kind.PUT, new byte[0]),
              new Write(NUMBERS.rowId(B), Write.Kind.INSERT, new byte[0]));
      assertThatThrownBy(() -> session.commit(writes)).isInstanceOf(ConflictException.class);
    }
    assertThat(get(A)).isNull();
    assertThat(get(B)).isEqualTo(2);
  }

  @Test
  public void racingUpdatesOfAnAbsentRowAllCount() throws Exception {
    TestThreads.runConcurrently(
        6,
        thread -> {
          for (int i = 0; i < 25; i++) {
            increment(A);
          }
        });
    assertThat(get(A)).isEqualTo(150);
  }

  @Test
  public void aSettledReadSeesAllOfACommitThatWasSeenInPart() throws Exception {
    int commits = 200;
    set(A, 0);
    TestThreads.runConcurrently(
        2,
        thread -> {
          for (long i = 1; i <= commits; i++) {
            Int64Value next = Int64Value.of(i);
            if (thread == 0) {
              runner.update(
                  tx -> {
                    tx.put(NUMBERS, A, next);
                    tx.put(NUMBERS, Key.of(100 + next.getValue()), next);
                  });
            } else {
              long seen = get(A);
              List<KeyRange> range = List.of(KeyRange.prefix(Key.of(100 + seen), 1));
              List<Row<Int64Value>> rows =
                  runner.read(tx -> tx.scanAll(NUMBERS, range, Visibility.SETTLED).get(0));
              assertThat(rows).hasSize(seen == 0 ? 0 : 1);
            }
          }
        });
  }

  @Test
  public void aSessionThatReadsAroundACommitDoesNotClaimAtomicReads() throws IOException {
    store.interleaving().keepRequestsWhole();
    set(A, 1);
    try (Session session = store.begin()) {
      session.read(List.of(NUMBERS.rowId(A)), Visibility.COMMITTED);
      set(A, 2);
      session.read(List.of(NUMBERS.rowId(A)), Visibility.COMMITTED);
      assertThat(session.readsWereAtomic()).isFalse();
    }
  }

  @Test
  public void readsThatAreSaidToBeAtomicShowNoPartOfACommit() throws Exception {
    store.interleaving().keepRequestsWhole();
    List<Key> keys = LongStream.range(0, 50).mapToObj(Key.of(5)::add).toList();
    AtomicBoolean over = new AtomicBoolean();
    TestThreads.runConcurrently(
        2,
        thread -> {
          try {
            for (int i = 0; thread == 0 && i < 100; i++) {
              setAll(keys, i);
            }
            while (thread == 1 && !over.get()) {
              assertOneValueIfPromised(keys);
            }
          } finally {
            over.set(true);
          }
        });
  }

  @Test
  public void leaningOnTheLockOfAnAbsentRowIsRefused() {
    assertThatThrownBy(
            () ->
                runner.update(
                    tx -> {
                      tx.lock(NUMBERS, A, EXCLUSIVE);
                      tx.put(NUMBERS, A, Int64Value.of(1));
                    }))
        .hasMessageContaining("holds nothing");
  }

  @Test
  public void locksOutOfOrderAndUpgradesAreRefused() throws IOException {
    set(A, 1);
    for (Key first : List.of(B, A)) {
      assertThatThrownBy(
              () ->
                  runner.update(
                      tx -> {
                        tx.lock(NUMBERS, first, SHARED);
                        tx.lock(NUMBERS, A, EXCLUSIVE);
                      }))
          .hasMessageContaining("out of the lock order");
    }
  }

  @Test
  public void anUnforeseenEarlierLockRestartsTheTransactionOnce() throws IOException {
    set(A, 1);
    set(B, 2);
    AtomicInteger attempts = new AtomicInteger();
    runner.update(
        tx -> {
          attempts.incrementAndGet();
          Int64Value value = tx.lock(NUMBERS, B, EXCLUSIVE);
          tx.lockOrRestart(List.of(LockRequest.on(NUMBERS, A, EXCLUSIVE)));
          tx.put(NUMBERS, A, value);
        });
    assertThat(attempts).hasValue(2);
    assertThat(get(A)).isEqualTo(2);
  }

  @Test
  public void aCallInTheRetryCacheHappensOnceHoweverItsCommitFails() throws Exception {
    RetryCache retryCache = new RetryCache(runner, Clock.systemUTC());
    ByteString answer = ByteString.copyFromUtf8("done");
    for (Fault fault : Fault.values()) {
      Key call = RetryCache.keyOf(answer, fault.ordinal());
      store.failNextCommits(fault);
      TestThreads.runConcurrently(
          3,
          thread ->
              assertThat(
                      retryCache.runAtMostOnce(
                          call,
                          DurabilityPolicy.BLOCKING,
                          tx -> {
                            tx.updateAtCommit(NUMBERS, A, StoreContract::plusOne);
                            return answer;
                          }))
                  .isEqualTo(answer));
      assertThat(
              retryCache.runAtMostOnce(
                  call,
                  DurabilityPolicy.BLOCKING,
                  tx -> {
                    throw new IOException("exists");
                  }))
          .isEqualTo(answer);
    }
    assertThat(get(A)).isEqualTo(Fault.values().length);
  }

  @Test
  public void onlyOldRetryCacheEntriesExpire() throws IOException {
    ByteString first = ByteString.copyFromUtf8("first");
    Key call = RetryCache.keyOf(first, 1);
    new RetryCache(runner, Clock.offset(Clock.systemUTC(), Duration.ofHours(-1)))
        .runAtMostOnce(call, DurabilityPolicy.BLOCKING, tx -> first);
    RetryCache retryCache = new RetryCache(runner, Clock.systemUTC());
    retryCache.removeExpired(Duration.ofHours(2));
    assertThat(retryCache.runAtMostOnce(call, DurabilityPolicy.BLOCKING, tx -> ByteString.EMPTY))
        .isEqualTo(first);
    retryCache.removeExpired(Duration.ofMinutes(10));
    assertThat(retryCache.runAtMostOnce(call, DurabilityPolicy.BLOCKING, tx -> ByteString.EMPTY))
        .isEmpty();
  }

  private void setAll(List<Key> keys, long value) throws IOException {
    runner.update(
        tx -> {
          for (Key key : keys) {
            tx.put(NUMBERS, key, Int64Value.of(value));
          }
        });
  }

  private void assertOneValueIfPromised(List<Key> keys) throws IOException {
    runner.read(
        tx -> {
          tx.prefetch(keys.stream().map(NUMBERS::rowId).toList());
          Set<Int64Value> read = new HashSet<>();
          for (Key key : keys) {
            read.add(tx.read(NUMBERS, key));
          }
          if (tx.readsWereAtomic()) {
            assertThat(read).hasSize(1);
          }
          List<Long> scanned = values(tx.scan(NUMBERS, KeyRange.prefix(Key.of(5), keys.size())));
          if (tx.hasAtomicScans() && !scanned.isEmpty()) {
            assertThat(scanned).hasSameSizeAs(keys).containsOnly(scanned.get(0));
          }
          return true;
        });
  }

  private void increment(Key key) throws IOException {
    runner.update(tx -> tx.updateAtCommit(NUMBERS, key, StoreContract::plusOne));
  }

  private static Int64Value plusOne(Int64Value value) {
    return Int64Value.of(value == null ? 1 : value.getValue() + 1);
  }
}
