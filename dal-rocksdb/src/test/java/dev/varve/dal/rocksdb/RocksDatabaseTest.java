package dev.varve.dal.rocksdb;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.mockito.Mockito.spy;

import com.google.protobuf.Empty;
import dev.varve.dal.Await;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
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
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** RocksDB with rows in several files and in memory. */
public class RocksDatabaseTest {
  private static final Table<Empty> NAMES = Table.declare(30_207, "names", Empty.parser());
  private static final int FILES = 5;
  private static final int NUMBERS = 3_000;

  @Rule public final TemporaryFolder folder = new TemporaryFolder();
  private final long seed = Long.getLong("seed", 1);
  private final Random random = new Random(seed);
  private final NavigableSet<Key> present = new TreeSet<>();
  private RocksDatabase database;

  @Before
  public void fill() throws IOException {
    System.out.println("Seed: " + seed);
    for (int file = 0; file < FILES; file++) {
      openAndChange();
      database.close();
    }
    openAndChange();
  }

  @After
  public void close() {
    database.close();
  }

  /** A spy is a copy. The tests that inject faults close that, and the original's timer stays. */
  @Test
  public void aDatabaseThatWasClosedThroughACopyRefusesCallsAndClosesAgain() {
    spy(database).close();

    assertThatThrownBy(() -> database.get(NAMES.rowId(Key.of(1))))
        .isInstanceOf(StoreException.class)
        .hasMessage("The store is closed");
    database.close();
  }

  @Test
  public void eachScanOfABatchKeepsToItsOwnRange() throws IOException {
    List<Scan> scans = new ArrayList<>();
    for (int i = 0; i < 2_000; i++) {
      Key from = anyKey();
      Key until = Key.of(from.partition()).add(random.nextInt(NUMBERS));
      Key[] ends = {
        null, until, until.add("x".repeat(StoreLimits.MAX_KEY_BYTES)), from.successor()
      };
      scans.add(
          new Scan(
              NAMES,
              new KeyRange(from, ends[random.nextInt(ends.length)], random.nextInt(1, 200))));
    }
    List<List<StoredRow>> found = database.scan(scans);
    for (int i = 0; i < scans.size(); i++) {
      KeyRange range = scans.get(i).range();
      assertThat(found.get(i).stream().map(StoredRow::key).toList())
          .isEqualTo(
              present.tailSet(range.from()).stream()
                  .takeWhile(range::contains)
                  .limit(range.limit())
                  .toList());
    }
  }

  @Test
  public void filesAreCompactedOnceTheStartIsOver() throws Exception {
    Await.until(
        "the files are merged",
        () -> folder.getRoot().list((directory, name) -> name.endsWith(".sst")).length == 1);
  }

  private void openAndChange() throws IOException {
    database = RocksDatabase.open(folder.getRoot().toPath(), 8 << 20);
    Map<RowId, RowVersion> changes = new HashMap<>();
    for (int i = 0; i < NUMBERS; i++) {
      Key key = anyKey();
      boolean added = present.add(key);
      if (!added) {
        present.remove(key);
      }
      changes.put(
          NAMES.rowId(key), new RowVersion(added ? new StoredRow(key, new byte[50]) : null, 0));
    }
    database.write(changes);
  }

  private Key anyKey() {
    return Key.of(random.nextInt(3)).add(random.nextInt(NUMBERS));
  }
}
