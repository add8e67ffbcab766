package dev.varve.dal;

import static dev.varve.dal.LockMode.EXCLUSIVE;
import static dev.varve.dal.LockMode.SHARED;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.Int64Value;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.stream.IntStream;
import org.junit.Test;

/**
 * The part of {@link StoreContract} that is about large batches, for which a back end may have
 * other code.
 */
public abstract class BulkContract extends RowContract {
  private static final int ROWS = 60;
  private static final List<Key> KEYS =
      IntStream.range(0, ROWS).mapToObj(i -> Key.of(i / 10).add(i)).toList();

  @Test
  public void aLargeCommitAppliesEachKindOfWriteToPresentAndAbsentRows() throws IOException {
    commit(writes(KEYS.subList(0, ROWS / 2), Write.Kind.PUT, 1));
    List<Write> writes = new ArrayList<>();
    Map<Key, Long> expected = new HashMap<>();
    for (int i = 0; i < ROWS; i++) {
      Write.Kind put = i >= ROWS / 2 && i % 3 == 1 ? Write.Kind.INSERT : Write.Kind.PUT;
      writes.addAll(writes(List.of(KEYS.get(i)), i % 3 == 0 ? Write.Kind.DELETE : put, i));
      if (i % 3 != 0) {
        expected.put(KEYS.get(i), (long) i);
      }
    }
    commit(writes);
    assertThat(allRows()).isEqualTo(expected);

    try (Session session = store.begin()) {
      List<StoredRow> locked = session.lock(locks(SHARED));
      for (int i = 0; i < ROWS; i++) {
        Long value = locked.get(i) == null ? null : locked.get(i).decode(NUMBERS).getValue();
        assertThat(value).isEqualTo(expected.get(KEYS.get(i)));
      }
    }
    commit(writes(KEYS, Write.Kind.DELETE, 0));
    assertThat(allRows()).isEmpty();
  }

  @Test
  public void oneExistingRowFailsALargeInsertWhole() throws IOException {
    set(KEYS.get(ROWS - 1), 1);
    assertThatThrownBy(() -> commit(writes(KEYS, Write.Kind.INSERT, 2)))
        .isInstanceOf(ConflictException.class);
    assertThat(allRows()).containsExactly(Map.entry(KEYS.get(ROWS - 1), 1L));
  }

  @Test
  public void largeBatchesOfSharedLocksAdmitEachOtherAndStopALargeCommit() throws IOException {
    commit(writes(KEYS, Write.Kind.PUT, 1));
    try (Session first = store.begin();
        Session second = store.begin()) {
      first.lock(locks(SHARED));
      assertThat(second.lock(locks(SHARED))).doesNotContainNull();
      assertThatThrownBy(() -> commit(writes(KEYS, Write.Kind.DELETE, 0)))
          .isInstanceOf(ConflictException.class);
    }
    assertThat(allRows()).hasSize(ROWS);
  }

  @Test
  public void aLargeBatchOfLocksReadsWhatTheLastHolderWrote() throws Exception {
    commit(writes(KEYS, Write.Kind.PUT, 0));
    Callable<Void> incrementAll =
        () -> {
          runner.update(
              tx -> {
                tx.lockAll(locks(EXCLUSIVE));
                for (Key key : KEYS) {
                  tx.put(NUMBERS, key, Int64Value.of(tx.getLocked(NUMBERS, key).getValue() + 1));
                }
              });
          return null;
        };
    ExecutorService threads = Executors.newFixedThreadPool(3);
    try {
      for (Future<Void> done : threads.invokeAll(Collections.nCopies(12, incrementAll))) {
        done.get();
      }
    } finally {
      threads.shutdown();
    }
    assertThat(allRows().values()).hasSize(ROWS).containsOnly(12L);
  }

  @Test
  public void rowsAndRoundTripsAreCounted() throws Exception {
    commit(writes(KEYS, Write.Kind.PUT, 1));
    try (Store plain = open()) {
      TransactionRunner counted = new TransactionRunner(plain);
      counted.update(
          tx -> {
            tx.prefetch(KEYS.stream().map(NUMBERS::rowId).toList());
            tx.scan(NUMBERS, KeyRange.prefix(Key.of(0), ROWS));
            tx.lock(NUMBERS, KEYS.get(0), EXCLUSIVE);
            tx.delete(NUMBERS, KEYS.get(0));
            tx.insert(NUMBERS, A, Int64Value.of(1));
          });
      counted.forEachRow(NUMBERS, row -> true);
      TransactionRunner.Stats stats = counted.stats();
      assertThat(stats.rowsRead()).isEqualTo(ROWS + 10 + ROWS);
      assertThat(stats.rowsLocked()).isEqualTo(1);
      assertThat(stats.rowsWritten()).isEqualTo(2);
      assertThat(stats.roundTrips()).isEqualTo(5);
    }
  }

  private void commit(List<Write> writes) throws IOException {
    try (Session session = store.begin()) {
      session.commit(writes);
    }
  }

  private Map<Key, Long> allRows() throws IOException {
    Map<Key, Long> rows = new HashMap<>();
    runner.forEachRow(NUMBERS, row -> rows.put(row.key(), row.value().getValue()) == null);
    return rows;
  }

  private static List<LockRequest> locks(LockMode mode) {
    return KEYS.stream().map(key -> LockRequest.on(NUMBERS, key, mode)).toList();
  }

  private static List<Write> writes(List<Key> keys, Write.Kind kind, long value) {
    byte[] encoded = kind == Write.Kind.DELETE ? new byte[0] : Int64Value.of(value).toByteArray();
    return keys.stream().map(key -> new Write(NUMBERS.rowId(key), kind, encoded)).toList();
  }
}
