package dev.varve.dal.rocksdb;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.RowId;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.StoredRow;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableSet;
import java.util.Random;
import java.util.TreeSet;
import java.util.concurrent.Callable;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.LongFunction;
import java.util.stream.LongStream;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;
import org.rocksdb.RocksDB;

/** Scans over deleted rows: what they cost, and that they miss no row. */
public class QueueScanTest {
  private static final Table<Empty> QUEUE = Table.declare(30_208, "queue", Empty.parser());
  private static final int ROWS = 10_000;

  @Rule public final TemporaryFolder folder = new TemporaryFolder();

  private RocksDatabase database;

  /** Only for the counters of this thread, which all databases share. */
  private RocksDB counters;

  @Before
  public void open() throws Exception {
    database = RocksDatabase.open(folder.newFolder().toPath(), 64 << 20);
    counters = RocksDB.open(folder.newFolder().getPath());
  }

  @After
  public void close() {
    database.close();
    counters.close();
  }

  @Test
  public void drainingAQueueFromItsHeadStepsOverEachTombstoneAboutOnce() throws IOException {
    put(keys(0, ROWS, QueueScanTest::entry));
    long before = tombstonesSkipped();
    int drained = 0;
    for (List<Key> head = head(100); !head.isEmpty(); head = head(100)) {
      assertThat(head).isEqualTo(keys(drained, drained + 100, QueueScanTest::entry));
      drained += head.size();
      delete(head);
    }
    assertThat(drained).isEqualTo(ROWS);
    assertThat(tombstonesSkipped() - before).isBetween((long) ROWS, 2L * ROWS);
  }

  @Test
  public void anEmptyQueueIsPolledWithoutMeetingItsTombstonesAgain() throws IOException {
    delete(keys(0, ROWS, QueueScanTest::entry));
    long before = tombstonesSkipped();
    for (int poll = 0; poll < 10; poll++) {
      assertThat(head(100)).isEmpty();
    }
    assertThat(tombstonesSkipped() - before).isEqualTo(ROWS);
  }

  @Test
  public void rowsPutBeforeAmongAndAfterTombstonesAreFoundWithoutThem() throws IOException {
    delete(keys(0, ROWS, QueueScanTest::entry));
    assertThat(head(1)).isEmpty();
    long before = tombstonesSkipped();
    for (int round = 0; round < 100; round++) {
      List<Key> rows =
          new ArrayList<>(keys(-100 * (round + 1), -100 * round, QueueScanTest::entry));
      rows.add(entry(round * 37 % 100 * 100));
      rows.addAll(keys(ROWS + 100 * round, ROWS + 100 * (round + 1), QueueScanTest::entry));
      put(rows);
      assertThat(head(1_000)).isEqualTo(rows);
      delete(rows);
    }
    assertThat(tombstonesSkipped() - before).isLessThan(100 * 201 * 2);
  }

  @Test
  public void aSweepOfATableJumpsOverItsDeletedPartitions() throws IOException {
    delete(keys(0, ROWS, Key::of));
    long before = tombstonesSkipped();
    assertThat(sweep()).isEmpty();
    put(List.of(Key.of(ROWS / 2).add(1)));
    assertThat(sweep()).containsExactly(Key.of(ROWS / 2).add(1));
    assertThat(tombstonesSkipped() - before).isEqualTo(ROWS);
  }

  @Test
  public void aPutDuringAScanIsNeitherHiddenFromItNorRememberedAsAbsent() {
    EmptyRanges ranges = new EmptyRanges();
    byte[] key = RowKeyCodec.encode(QUEUE.rowId(entry(5)));
    ByteRange all =
        new ByteRange(RowKeyCodec.startOf(QUEUE.id()), RowKeyCodec.startOf(QUEUE.id() + 1));
    int prefix = RowKeyCodec.TABLE_PREFIX_BYTES;
    ranges.view(key, prefix).remember(List.of(all));

    EmptyRanges.View running = ranges.view(key, prefix);
    ranges.beforePut(List.of(key));
    ranges.beforePut(List.of());
    assertThat(running.partsToRead(all)).map(ByteRange::from).containsExactly(key);

    running.remember(List.of(all));
    assertThat(ranges.view(key, prefix).partsToRead(all)).map(ByteRange::from).containsExactly(key);
  }

  @Test
  public void theMemoryOfEmptyRangesIsBounded() {
    EmptyRanges ranges = new EmptyRanges();
    for (int partition = 0; partition < 10_000; partition++) {
      byte[] key = RowKeyCodec.encode(QUEUE.rowId(Key.of(partition).add("x".repeat(2_000))));
      ranges
          .view(key, RowKeyCodec.PARTITION_PREFIX_BYTES)
          .remember(List.of(new ByteRange(key, RowKeyCodec.after(key))));
    }
    assertThat(ranges.bytes()).isBetween(1L << 20, 16L << 20);
  }

  @Test
  public void everyScanShowsOneStateWhileOthersWriteAndScan() throws Exception {
    long seed = Long.getLong("seed", 1);
    System.out.println("Seed: " + seed);
    List<NavigableSet<Key>> states = new CopyOnWriteArrayList<>(List.of(new TreeSet<>()));
    AtomicBoolean scanning = new AtomicBoolean(true);
    List<Callable<Void>> work = new ArrayList<>();
    for (int thread = 0; thread < 3; thread++) {
      Random random = new Random(seed * 31 + thread);
      work.add(
          () -> {
            try {
              for (int step = 0; step < 300 && scanning.get(); step++) {
                changeAtRandom(random, states);
                checkScans(random, states);
                checkScans(random, states);
              }
              return null;
            } finally {
              scanning.set(false);
            }
          });
    }
    ExecutorService threads = Executors.newCachedThreadPool();
    try {
      for (Future<Void> done : threads.invokeAll(work)) {
        done.get();
      }
    } finally {
      threads.shutdown();
    }
  }

  /** Adds the new state to the list before writing it. */
  private synchronized void changeAtRandom(Random random, List<NavigableSet<Key>> states)
      throws IOException {
    NavigableSet<Key> next = new TreeSet<>(states.get(states.size() - 1));
    Map<RowId, RowVersion> changes = new HashMap<>();
    for (Key key : List.copyOf(next)) {
      if (random.nextInt(3) > 0) {
        next.remove(key);
        changes.put(QUEUE.rowId(key), new RowVersion(null, 0));
      }
    }
    for (int i = random.nextInt(10) == 0 ? 100 : random.nextInt(4); i > 0; i--) {
      Key key = anyKey(random);
      next.add(key);
      changes.put(QUEUE.rowId(key), new RowVersion(new StoredRow(key, new byte[0]), 0));
    }
    states.add(next);
    database.write(changes);
  }

  private void checkScans(Random random, List<NavigableSet<Key>> states) throws IOException {
    Key from = anyKey(random);
    List<KeyRange> ranges =
        List.of(
            KeyRange.prefix(Key.of(random.nextInt(2)), random.nextInt(1, 50)),
            new KeyRange(from, Key.of(from.partition()).add(random.nextInt(1_000)), 1_000));
    int oldest = Math.max(0, states.size() - 2);
    List<List<Key>> found =
        database.scan(ranges.stream().map(range -> new Scan(QUEUE, range)).toList()).stream()
            .map(QueueScanTest::keysOf)
            .toList();
    List<Key> swept = sweep();

    List<NavigableSet<Key>> all = List.copyOf(states);
    List<NavigableSet<Key>> possible = all.subList(oldest, all.size());
    assertThat(possible.stream().map(List::copyOf).toList()).contains(swept);
    assertThat(
            possible.stream()
                .map(state -> ranges.stream().map(range -> within(state, range)).toList())
                .toList())
        .contains(found);
  }

  private static List<Key> within(NavigableSet<Key> state, KeyRange range) {
    return state.stream().filter(range::contains).limit(range.limit()).toList();
  }

  private static Key anyKey(Random random) {
    Key key = Key.of(random.nextInt(2)).add(random.nextInt(1_000));
    return random.nextInt(4) == 0 ? key.successor() : key;
  }

  private long tombstonesSkipped() {
    return counters.getPerfContext().getInternalDeleteSkippedCount();
  }

  private List<Key> head(int limit) throws IOException {
    return keysOf(
        database.scan(List.of(new Scan(QUEUE, KeyRange.prefix(Key.of(1), limit)))).get(0));
  }

  private List<Key> sweep() throws IOException {
    return keysOf(
        database.scan(RowKeyCodec.startOf(QUEUE.id()), RowKeyCodec.startOf(QUEUE.id() + 1), ROWS));
  }

  private void put(List<Key> keys) throws IOException {
    Map<RowId, RowVersion> changes = new HashMap<>();
    keys.forEach(
        key -> changes.put(QUEUE.rowId(key), new RowVersion(new StoredRow(key, new byte[0]), 0)));
    database.write(changes);
  }

  private void delete(List<Key> keys) throws IOException {
    Map<RowId, RowVersion> changes = new HashMap<>();
    keys.forEach(key -> changes.put(QUEUE.rowId(key), new RowVersion(null, 0)));
    database.write(changes);
  }

  private static List<Key> keysOf(List<StoredRow> rows) {
    return rows.stream().map(StoredRow::key).toList();
  }

  private static List<Key> keys(long from, long until, LongFunction<Key> key) {
    return LongStream.range(from, until).mapToObj(key).toList();
  }

  private static Key entry(long number) {
    return Key.of(1).add(number);
  }
}
