package dev.varve.dal.ndb;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.tuple;

import com.google.protobuf.BytesValue;
import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.conf.Configuration;
import org.junit.Before;
import org.junit.Test;

/** A hot partition, as seen by NameNodes that read different mirrors of it. */
public class MirrorsTest {
  private static final Table<BytesValue> TABLE =
      Table.declare(30_900, "mirrored", BytesValue.parser()).withHotPartitions(7);
  private static final RowId ROW = TABLE.rowId(Key.of(7).add("busy"));
  private static final Scan PARTITION = new Scan(TABLE, KeyRange.prefix(Key.of(7), 10));

  private final List<Store> stores = new ArrayList<>();
  private NdbConnection ndb;

  @Before
  public void open() throws IOException {
    String url = requireNonNull(System.getProperty("ndb.url"), "name a cluster with -Dndb.url=URL");
    try (Store store = StoreFactory.openOrCreate(url, new Configuration())) {
      store.erase();
    }
    ndb = NdbConnection.connect(NdbUrl.parse(url));
    for (int mirror = 0; mirror < NdbKey.MIRRORS; mirror++) {
      stores.add(new NdbStore(ndb, 4, Duration.ZERO, mirror));
    }
  }

  @Test
  public void everyMirrorShowsEachWriteAndNothingIsLeftBehind() throws IOException {
    for (int length : new int[] {10, ValuePiece.MAX_BYTES + 1, 0}) {
      byte[] value = new byte[length];
      new Random(length).nextBytes(value);
      write(3, length == 10 ? Write.Kind.INSERT : Write.Kind.PUT, value);
      for (Store store : stores) {
        try (Session session = store.begin()) {
          assertThat(session.lock(lock(LockMode.SHARED)))
              .map(StoredRow::value)
              .containsExactly(value);
          for (Visibility visibility : Visibility.values()) {
            assertThat(session.read(List.of(ROW), visibility))
                .map(StoredRow::value)
                .containsExactly(value);
            assertThat(session.scan(List.of(PARTITION), visibility).get(0))
                .extracting(StoredRow::key, StoredRow::value)
                .containsExactly(tuple(ROW.key(), value));
          }
        }
      }
    }
    assertThat(allPieces())
        .extracting(piece -> piece.ndbKey().partition())
        .hasSize(NdbKey.MIRRORS)
        .doesNotHaveDuplicates();
    write(5, Write.Kind.DELETE, new byte[0]);
    assertThat(allPieces()).isEmpty();
  }

  @Test
  public void aTableScanSeesARowOnce() throws IOException {
    write(3, Write.Kind.INSERT, new byte[0]);
    List<Key> seen = new ArrayList<>();
    stores.get(9).forEachRow(TABLE, row -> seen.add(row.key()));
    assertThat(seen).containsExactly(ROW.key());
  }

  @Test
  public void sharedAndExclusiveLocksMeetWhateverTheirMirrors() throws IOException {
    write(3, Write.Kind.INSERT, new byte[0]);
    for (LockMode first : LockMode.values()) {
      LockMode second = first == LockMode.SHARED ? LockMode.EXCLUSIVE : LockMode.SHARED;
      try (Session holder = stores.get(4).begin();
          Session waiter = stores.get(11).begin()) {
        holder.lock(lock(first));
        assertThatThrownBy(() -> waiter.lock(lock(second))).isInstanceOf(ConflictException.class);
      }
    }
  }

  @Test
  public void aSecondInsertLoses() throws IOException {
    write(3, Write.Kind.INSERT, new byte[] {1});
    assertThatThrownBy(() -> write(4, Write.Kind.INSERT, new byte[] {2}))
        .isInstanceOf(ConflictException.class);
    assertThat(allPieces()).extracting(ValuePiece::bytes).containsOnly(new byte[] {1});
  }

  private static List<LockRequest> lock(LockMode mode) {
    return List.of(LockRequest.on(TABLE, ROW.key(), mode));
  }

  private void write(int mirror, Write.Kind kind, byte[] value) throws IOException {
    try (Session session = stores.get(mirror).begin()) {
      session.commit(List.of(new Write(ROW, kind, value)));
    }
  }

  private List<ValuePiece> allPieces() throws IOException {
    try (NdbTransaction transaction = ndb.begin()) {
      return transaction.scan(IndexRange.anyPieces(100), ReadMode.COMMITTED);
    }
  }
}
