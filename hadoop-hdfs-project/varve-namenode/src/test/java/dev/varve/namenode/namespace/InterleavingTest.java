package dev.varve.namenode.namespace;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.FaultyStore;
import dev.varve.dal.Interleaving;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.InodeLocation;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** The tests of readers prove nothing unless the test store does tear its requests. */
public class InterleavingTest {
  private static final int ROWS = 4;

  @Rule public final TestStores stores = new TestStores();

  private FaultyStore store;
  private Interleaving interleaving;
  private TransactionRunner runner;

  @Before
  public void start() throws IOException {
    store = new FaultyStore(stores.open(), 0);
    interleaving = store.interleaving();
    runner = new TransactionRunner(store);
    setAll(0);
  }

  @Test
  public void commitShowsRowByRowAndSettledReadsAndLocksWaitOnlyForTheirRows() throws Exception {
    interleaving.duringCommits(
        commit -> {
          assertThat(scan(Visibility.COMMITTED)).containsExactly(0L, 0L, 0L, 0L);
          commit.show(commit.rows().get(0));
          runner.read(tx -> tx.readSettled(NamespaceTables.LOCATIONS, key(1)));
          runner.read(tx -> tx.lock(NamespaceTables.LOCATIONS, key(3), LockMode.EXCLUSIVE));
          assertThat(scan(Visibility.COMMITTED)).containsExactly(1L, 1L, 0L, 1L);
          assertThat(scan(Visibility.SETTLED)).containsExactly(1L, 1L, 1L, 1L);
        },
        () -> setAll(1));
  }

  @Test
  public void scanGoesBatchByBatchAndStillCountsAsOneRoundTrip() throws Exception {
    AtomicLong value = new AtomicLong();
    assertThat(
            interleaving.duringReads(
                (next, held) -> setAll(value.incrementAndGet()), () -> scan(Visibility.SETTLED)))
        .containsExactly(1L, 1L, 2L, 2L);

    long trips = store.roundTrips();
    long rows = store.rowsRead();
    interleaving.duringReads((next, held) -> {}, () -> scan(Visibility.COMMITTED));
    assertThat(store.roundTrips() - trips).isOne();
    assertThat(store.rowsRead() - rows).isEqualTo(ROWS);
  }

  private boolean setAll(long value) throws IOException {
    return runner.write(
        tx -> {
          for (int i = 0; i < ROWS; i++) {
            tx.put(
                NamespaceTables.LOCATIONS,
                key(i),
                InodeLocation.newBuilder().setParent(value).build());
          }
          return true;
        });
  }

  private List<Long> scan(Visibility visibility) throws IOException {
    List<KeyRange> all = List.of(KeyRange.prefix(Key.of(1), 9));
    return runner.read(tx -> tx.scanAll(NamespaceTables.LOCATIONS, all, visibility)).get(0).stream()
        .map(row -> row.value().getParent())
        .toList();
  }

  private static Key key(long index) {
    return Key.of(1).add(index);
  }
}
