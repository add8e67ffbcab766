package dev.varve.dal.ndb;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import dev.varve.dal.Await;
import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreContract;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Random;
import java.util.stream.LongStream;
import org.apache.hadoop.conf.Configuration;
import org.junit.Test;

/** The contract, and what is peculiar to NDB, on the cluster that {@code -Dndb.url} names. */
public class NdbStoreTest extends StoreContract {
  private final String url =
      requireNonNull(System.getProperty("ndb.url"), "name a cluster with -Dndb.url=URL");
  private final Configuration conf = new Configuration();

  @Override
  protected Store open() throws IOException {
    return StoreFactory.openOrCreate(url, conf);
  }

  @Test
  public void valuesOnTheEdgesOfPiecesComeBackWholeAndLeaveNothingBehind() throws IOException {
    RowId row = BLOBS.rowId(Key.of(1).add("edge"));
    int full = ValuePiece.MAX_BYTES;
    for (int length : new int[] {full, full + 1, 3 * full, 2 * full - 1, 0, 2 * full}) {
      byte[] value = new byte[length];
      new Random(length).nextBytes(value);
      commit(List.of(new Write(row, Write.Kind.PUT, value)));
      try (Session session = store.begin()) {
        assertThat(session.read(List.of(row), Visibility.COMMITTED))
            .map(StoredRow::value)
            .containsExactly(value);
      }
      assertThat(allPieces()).hasSize(Math.max(1, (int) Math.ceil((double) length / full)));
    }
    commit(List.of(new Write(row, Write.Kind.DELETE, new byte[0])));
    assertThat(allPieces()).isEmpty();
  }

  @Test
  public void anInsertThatLosesInAnEarlyBatchFailsTheWholeCommit() throws IOException {
    set(Key.of(3), 3);
    List<Write> inserts =
        LongStream.range(0, 1_000)
            .mapToObj(i -> new Write(NUMBERS.rowId(Key.of(i)), Write.Kind.INSERT, new byte[0]))
            .toList();
    assertThatThrownBy(() -> commit(inserts)).isInstanceOf(ConflictException.class);
    assertThat(allPieces()).hasSize(1);
  }

  @Test
  public void aDeleteThatFailsInAnEarlyBatchIsNoticed() throws IOException {
    NdbConnection ndb = NdbConnection.connect(NdbUrl.parse(url));
    try (NdbTransaction transaction = ndb.begin()) {
      assertThatThrownBy(
              () -> {
                for (long i = 0; i < 1_000; i++) {
                  transaction.delete(NdbKey.of(NUMBERS.rowId(Key.of(i)), 0));
                }
              })
          .isInstanceOf(ConflictException.class)
          .hasMessageContaining("626");
    }
  }

  @Test
  public void aSettledReadFailsOnceTheLocksThatItReliesOnAreLost() throws IOException {
    set(Key.of(1), 1);
    set(Key.of(2), 2);
    List<LockRequest> contested = List.of(LockRequest.on(NUMBERS, Key.of(2), LockMode.EXCLUSIVE));
    try (Session holder = store.begin();
        Session reader = store.begin()) {
      holder.lock(contested);
      reader.lock(List.of(LockRequest.on(NUMBERS, Key.of(1), LockMode.SHARED)));
      // A wait that times out aborts the transaction, as the death of a data node would.
      assertThatThrownBy(() -> reader.lock(contested)).isInstanceOf(ConflictException.class);
      assertThatThrownBy(() -> reader.read(List.of(NUMBERS.rowId(Key.of(3))), Visibility.SETTLED))
          .isInstanceOf(ConflictException.class);
    }
  }

  @Test
  public void aLostConnectionIsReplacedOnceItsLastSessionIsBack() throws Exception {
    set(Key.of(1), 1);
    NdbConnection ndb = NdbConnection.connect(NdbUrl.parse(url));
    try (Session holder = store.begin()) {
      holder.lock(List.of(LockRequest.on(NUMBERS, Key.of(1), LockMode.EXCLUSIVE)));
      ndb.release(ndb.borrow(), true);
      assertThatThrownBy(ndb::begin).isInstanceOf(StoreUnavailableException.class);
      holder.commit(List.of(new Write(NUMBERS.rowId(Key.of(1)), Write.Kind.DELETE, new byte[0])));
    }
    Await.until("the store answers", () -> catchThrowable(() -> set(Key.of(2), 2)) == null);
    assertThat(allPieces()).hasSize(1);
  }

  @Test
  public void openingAMissingStoreCreatesNothing() throws IOException {
    String missing = "ndb://" + NdbUrl.parse(url).managementServers() + "/varve_missing";
    assertThatThrownBy(() -> StoreFactory.openOrCreate(missing, conf))
        .hasMessageContaining("mysql=HOST:PORT");
    assertThatThrownBy(() -> StoreFactory.open(missing, conf))
        .hasMessageContaining("format it first");
  }

  @Test
  public void theDurabilityLagIsTheOperators() throws IOException {
    assertThat(store.durabilityLag()).isEqualTo(Duration.ofSeconds(10));
    conf.set(NdbProvider.DURABILITY_LAG_KEY, "1m");
    try (Store slower = open()) {
      assertThat(slower.durabilityLag()).isEqualTo(Duration.ofMinutes(1));
    }
  }

  private void commit(List<Write> writes) throws IOException {
    try (Session session = store.begin()) {
      session.commit(writes);
    }
  }

  private List<ValuePiece> allPieces() throws IOException {
    NdbConnection ndb = NdbConnection.connect(NdbUrl.parse(url));
    try (NdbTransaction transaction = ndb.begin()) {
      return transaction.scan(IndexRange.anyPieces(100), ReadMode.COMMITTED);
    }
  }
}
