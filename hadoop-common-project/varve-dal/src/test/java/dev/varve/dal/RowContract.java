package dev.varve.dal;

import static dev.varve.dal.LockMode.EXCLUSIVE;
import static dev.varve.dal.LockMode.SHARED;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.fail;

import com.google.protobuf.ByteString;
import com.google.protobuf.BytesValue;
import com.google.protobuf.Int64Value;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.Visibility;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.LongStream;
import org.junit.After;
import org.junit.Before;
import org.junit.Test;

/** The part of {@link StoreContract} that is about keeping, finding and bounding rows. */
public abstract class RowContract {
  protected static final Table<Int64Value> NUMBERS =
      Table.declare(30_001, "numbers", Int64Value.parser());
  protected static final Table<BytesValue> BLOBS =
      Table.declare(30_002, "blobs", BytesValue.parser());
  static final Key A = Key.of(1).add("a");
  static final Key B = Key.of(2).add("b");

  protected FaultyStore store;
  protected TransactionRunner runner;

  /** Opens the same store each time that it is called within a test. */
  protected abstract Store open() throws Exception;

  @Before
  public void openEmptyStore() throws Exception {
    connect();
    store.erase();
  }

  @After
  public void closeStore() throws IOException {
    store.close();
  }

  @Test
  public void committedRowsSurviveReopening() throws Exception {
    set(A, 1);
    set(B, 2);
    runner.update(tx -> tx.delete(NUMBERS, B));
    store.close();
    connect();
    assertThat(get(A)).isEqualTo(1);
    assertThat(get(B)).isNull();
  }

  @Test
  public void emptyKeysAndValuesAreRows() throws IOException {
    for (long partition : new long[] {Long.MIN_VALUE, -1, 0, Long.MAX_VALUE}) {
      set(Key.of(partition), 0);
      assertThat(get(Key.of(partition))).isZero();
      assertThat(scan(KeyRange.prefix(Key.of(partition), 10))).containsExactly(0L);
    }
  }

  @Test
  public void deletingAnAbsentRowIsHarmless() throws IOException {
    runner.update(
        tx -> {
          tx.delete(NUMBERS, A);
          tx.put(NUMBERS, B, Int64Value.of(2));
        });
    assertThat(get(B)).isEqualTo(2);
  }

  @Test
  public void aFailedBodyWritesNothing() throws IOException {
    assertThatThrownBy(
            () ->
                runner.update(
                    tx -> {
                      tx.put(NUMBERS, A, Int64Value.of(1));
                      throw new IOException("refused");
                    }))
        .hasMessage("refused");
    assertThat(get(A)).isNull();
  }

  @Test
  public void namesStayDistinctAndSortAsBytes() throws IOException {
    List<String> names =
        List.of(
            "", "A", "a", "a\0", "a\0b", "a ", "ab", "e\u0301", "\u00e9", "\uffee", "\ud83d\ude00");
    for (int i = names.size() - 1; i >= 0; i--) {
      set(Key.of(7).add(names.get(i)).add(-i), i);
    }
    List<Row<Int64Value>> rows =
        runner.read(tx -> tx.scan(NUMBERS, KeyRange.prefix(Key.of(7), 100)));
    assertThat(rows.stream().map(row -> row.key().columns().nextText()))
        .containsExactlyElementsOf(names);
    assertThat(scan(KeyRange.prefix(Key.of(7).add("a"), 100))).containsExactly(2L);
  }

  @Test
  public void scansKeepToTheirTablePartitionBoundsAndLimit() throws IOException {
    runner.update(
        tx -> {
          for (long i = -3; i <= 3; i++) {
            tx.put(NUMBERS, Key.of(5).add(i), Int64Value.of(i));
            tx.put(NUMBERS, Key.of(6).add(i), Int64Value.of(100));
            tx.put(BLOBS, Key.of(5).add(i), BytesValue.getDefaultInstance());
          }
        });
    KeyRange all = KeyRange.prefix(Key.of(5), 100);
    assertThat(scan(all)).containsExactly(-3L, -2L, -1L, 0L, 1L, 2L, 3L);
    assertThat(scan(KeyRange.prefix(Key.of(5), 2))).containsExactly(-3L, -2L);
    assertThat(scan(all.after(Key.of(5).add(-1)).before(Key.of(5).add(2)))).containsExactly(0L, 1L);
    assertThat(scan(all.after(Key.of(5).add(2)).before(Key.of(5).add(0)))).isEmpty();
    List<KeyRange> ranges =
        List.of(KeyRange.prefix(Key.of(6), 3), KeyRange.prefix(Key.of(9), 3), all);
    List<List<Row<Int64Value>>> found =
        runner.read(tx -> tx.scanAll(NUMBERS, ranges, Visibility.SETTLED));
    assertThat(found.stream().map(List::size)).containsExactly(3, 0, 7);
  }

  @Test
  public void scansSeeTheTransactionsOwnWrites() throws IOException {
    for (long i = 0; i < 10; i += 2) {
      set(Key.of(5).add(i), i);
    }
    runner.update(
        tx -> {
          tx.delete(NUMBERS, Key.of(5).add(0));
          tx.delete(NUMBERS, Key.of(5).add(2));
          tx.put(NUMBERS, Key.of(5).add(3), Int64Value.of(3));
          tx.put(NUMBERS, Key.of(5).add(7), Int64Value.of(7));
          assertThat(values(tx.scan(NUMBERS, KeyRange.prefix(Key.of(5), 3))))
              .containsExactly(3L, 4L, 6L);
        });
  }

  @Test
  public void theLargestKeyAndValueFitAndShrinkAgain() throws IOException {
    byte[] bytes = new byte[StoreLimits.MAX_VALUE_BYTES - 4];
    new Random(1).nextBytes(bytes);
    BytesValue large = BytesValue.of(ByteString.copyFrom(bytes));
    Key key = Key.decode(1, Arrays.copyOf(bytes, StoreLimits.MAX_KEY_BYTES));
    for (BytesValue value :
        List.of(large, BytesValue.of(ByteString.copyFromUtf8("small")), large)) {
      runner.update(tx -> tx.put(BLOBS, key, value));
      runner.update(
          tx -> {
            assertThat(tx.read(BLOBS, key)).isEqualTo(value);
            assertThat(tx.scan(BLOBS, KeyRange.prefix(Key.of(1), 5)))
                .containsExactly(new Row<>(key, value));
            assertThat(tx.lock(BLOBS, key, EXCLUSIVE)).isEqualTo(value);
          });
    }
  }

  @Test
  public void theLargestTransactionCommitsAndATableScanFindsEachRowOnce() throws IOException {
    runner.update(tx -> fill(tx, StoreLimits.MAX_TRANSACTION_ROWS));
    List<Long> seen = new ArrayList<>();
    runner.forEachRow(NUMBERS, row -> seen.add(row.value().getValue()));
    Collections.sort(seen);
    assertThat(seen)
        .isEqualTo(LongStream.range(0, StoreLimits.MAX_TRANSACTION_ROWS).boxed().toList());
  }

  @Test
  public void theHeaviestTransactionCommitsAndIsReadInOneBatch() throws IOException {
    int count = StoreLimits.MAX_TRANSACTION_BYTES / StoreLimits.MAX_VALUE_BYTES - 1;
    List<RowId> rows = LongStream.range(0, count).mapToObj(i -> BLOBS.rowId(Key.of(i))).toList();
    BytesValue large = blob(StoreLimits.MAX_VALUE_BYTES - 4, 7);
    runner.update(
        tx -> {
          for (RowId row : rows) {
            tx.insert(BLOBS, row.key(), large);
          }
        });
    runner.update(
        tx -> {
          tx.prefetch(rows);
          for (RowId row : rows) {
            assertThat(tx.read(BLOBS, row.key())).isEqualTo(large);
            tx.delete(BLOBS, row.key());
          }
        });
    runner.forEachRow(BLOBS, row -> fail("%s is left", row.key()));
  }

  @Test
  public void aLargeValueIsNeverSeenHalfReplaced() throws Exception {
    List<BytesValue> values = List.of(blob(30_000, 1), blob(30_000, 2), blob(9_000, 3), blob(9, 4));
    runner.update(tx -> tx.put(BLOBS, A, values.get(0)));
    TestThreads.runConcurrently(
        3,
        thread -> {
          for (int i = 0; i < 100; i++) {
            BytesValue next = values.get(i % values.size());
            if (thread == 0) {
              runner.update(tx -> tx.put(BLOBS, A, next));
            } else {
              BytesValue seen =
                  runner.read(tx -> thread == 1 ? tx.read(BLOBS, A) : tx.lock(BLOBS, A, SHARED));
              assertThat(seen).isIn(values);
            }
          }
        });
  }

  @Test
  public void aBatchAnswersInTheOrderAskedWithNullForAbsentRows() throws IOException {
    set(A, 1);
    set(B, 2);
    List<Key> keys = List.of(B, Key.of(3), A);
    byte[][] expected = {Int64Value.of(2).toByteArray(), null, Int64Value.of(1).toByteArray()};
    try (Session session = store.begin()) {
      for (Visibility visibility : Visibility.values()) {
        assertThat(session.read(keys.stream().map(NUMBERS::rowId).toList(), visibility))
            .map(row -> row == null ? null : row.value())
            .containsExactly(expected);
      }
      assertThat(
              session.lock(keys.stream().map(key -> LockRequest.on(NUMBERS, key, SHARED)).toList()))
          .map(row -> row == null ? null : row.value())
          .containsExactly(expected);
    }
  }

  @Test
  public void theBoundsOfAScanMayBeLongerThanAnyKey() throws IOException {
    set(Key.of(5).add("a"), 1);
    set(Key.of(5).add("c"), 3);
    Key between = Key.of(5).add("b".repeat(3 * StoreLimits.MAX_KEY_BYTES));
    assertThat(scan(KeyRange.prefix(Key.of(5), 9).after(between))).containsExactly(3L);
    assertThat(scan(KeyRange.prefix(Key.of(5), 9).before(between))).containsExactly(1L);
  }

  @Test
  public void whatIsUnboundedIsRefused() throws IOException {
    BytesValue tooLarge = BytesValue.of(ByteString.copyFrom(new byte[StoreLimits.MAX_VALUE_BYTES]));
    assertThatThrownBy(() -> runner.update(tx -> fill(tx, StoreLimits.MAX_TRANSACTION_ROWS + 1)))
        .isInstanceOf(TooLargeException.class);
    assertThatThrownBy(() -> runner.update(tx -> tx.put(BLOBS, A, tooLarge)))
        .isInstanceOf(TooLargeException.class);
    assertThatThrownBy(() -> set(A.add("x".repeat(StoreLimits.MAX_KEY_BYTES)), 1))
        .isInstanceOf(TooLargeException.class);
    assertThatThrownBy(() -> KeyRange.prefix(A, StoreLimits.MAX_SCAN_ROWS + 1))
        .hasMessageContaining("out of bounds");
    assertThatThrownBy(() -> KeyRange.prefix(A, 1).before(B)).hasMessageContaining("one partition");
    assertThat(scan(KeyRange.prefix(Key.of(0), 1))).isEmpty();
  }

  protected void set(Key key, long value) throws IOException {
    runner.update(tx -> tx.put(NUMBERS, key, Int64Value.of(value)));
  }

  protected Long get(Key key) throws IOException {
    Int64Value value = runner.read(tx -> tx.read(NUMBERS, key));
    return value == null ? null : value.getValue();
  }

  private void connect() throws Exception {
    store = new FaultyStore(open(), 0);
    runner = new TransactionRunner(store);
  }

  List<Long> scan(KeyRange range) throws IOException {
    return values(runner.read(tx -> tx.scan(NUMBERS, range)));
  }

  private static BytesValue blob(int size, long seed) {
    byte[] bytes = new byte[size];
    new Random(seed).nextBytes(bytes);
    return BytesValue.of(ByteString.copyFrom(bytes));
  }

  static List<Long> values(List<Row<Int64Value>> rows) {
    return rows.stream().map(row -> row.value().getValue()).toList();
  }

  private static void fill(Transaction tx, int rows) throws IOException {
    for (long i = 0; i < rows; i++) {
      tx.put(NUMBERS, Key.of(i % 7).add(i), Int64Value.of(i));
    }
  }
}
