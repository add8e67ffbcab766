package dev.varve.namenode.inode;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.MessageLite;
import com.google.protobuf.UnknownFieldSet;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.Table;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.PagedAnswers;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.files.Extents;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.InodeRows;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.verify.PausedJobs;
import java.io.IOException;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.TreeMap;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.junit.runners.Parameterized;

/**
 * Runs for each declared table, so a new table is tested without a change here. The file and the
 * directory have rows in all tables at once, and more of them than one step of a job handles.
 */
@RunWith(Parameterized.class)
public class PerInodeTableTest {
  private static final int ROWS = 7;
  private static final int BLOCK_SIZE = 10;
  private static final String FILE = "/root/dir/file";

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private final PerInodeTable<?> table;
  private SimulatedCluster cluster;
  private NamespaceRunner namespaceRunner;
  private long file;
  private Map<String, Map<Key, MessageLite>> original;

  public PerInodeTableTest(PerInodeTable<?> table) {
    this.table = table;
  }

  @Parameterized.Parameters(name = "{0}")
  public static Collection<PerInodeTable<?>> tables() {
    return PerInodeTable.all();
  }

  @Before
  public void fillAllTablesAndTakeSnapshot() throws Exception {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 3);
    cluster = clusters.stepped();
    namespaceRunner = cluster.namespaceRunner();

    file = cluster.write(FILE, ROWS * BLOCK_SIZE, BLOCK_SIZE);
    for (PerInodeTable<?> each : PerInodeTable.all()) {
      for (int row = 0; each.kind() == PerInodeTable.Kind.METADATA && row < ROWS; row++) {
        setRow("/root/dir", each, row, row);
        setRow(FILE, each, row, row);
      }
    }
    original = rowsIn("/root");
    assertThat(original.get("/dir/file")).hasSize(ROWS);
    cluster.snapshots().create("/root", "s");
  }

  @After
  public void storeIsConsistent() throws Exception {
    cluster.verify(random);
  }

  @Test
  public void snapshotKeepsRowsThatChangeOrAreDeleted() throws Exception {
    changeOneRow();
    removeOneRow();
    assertThat(rowsIn("/root/.snapshot/s")).isEqualTo(original).isNotEqualTo(rowsIn("/root"));

    deleteDirectory();
    assertThat(rowsIn("/root/.snapshot/s")).isEqualTo(original);
  }

  @Test
  public void cloneHasTheSnapshotsRows() throws Exception {
    removeOneRow();
    cluster.snapshots().startClone("/root", "s", "/clone");
    PausedJobs.verifyUntilAllEnd(cluster);

    assertThat(rowsIn("/clone")).isEqualTo(original);
  }

  @Test
  public void rollbackRestoresChangedAndRemovedRows() throws Exception {
    changeOneRow();
    removeOneRow();
    rollBack("s");

    assertThat(rowsIn("/root")).isEqualTo(original);
  }

  @Test
  public void rollbackRemovesAddedRows() throws Exception {
    removeOneRow();
    Map<String, Map<Key, MessageLite>> fewer = rowsIn("/root");
    cluster.snapshots().create("/root", "fewer");
    rollBack("s");
    assertThat(rowsIn("/root")).isNotEqualTo(fewer);
    rollBack("fewer");

    assertThat(rowsIn("/root")).isEqualTo(fewer);
  }

  @Test
  public void rollbackRestoresRowsOfDeletedInodes() throws Exception {
    deleteDirectory();
    rollBack("s");

    assertThat(rowsIn("/root")).isEqualTo(original);
  }

  @Test
  public void rollbackCopiesRowsOfInodesThatMovedOut() throws Exception {
    cluster.files().rename2("/root/dir", "/elsewhere");
    rollBack("s");

    assertThat(rowsIn("/root")).isEqualTo(original);
  }

  @Test
  public void diffReportsChangedRow() throws Exception {
    changeOneRow();

    assertThat(PagedAnswers.lines(PagedAnswers.diff(cluster.snapshots(), "/root", "s", ".")))
        .containsExactly("M dir/file");
  }

  @Test
  public void purgeRemovesRowsAndReclaimRemovesTheirUndoRecords() throws Exception {
    deleteDirectory();
    cluster.assertNoRowsIn(table.table());

    cluster.snapshots().delete("/root", List.of("s"));
    PausedJobs.verifyUntilAllEnd(cluster);
    cluster.assertNoRowsIn(UndoLog.RECORDS, UndoLog.CHANGES, UndoLog.CLAIMS);
  }

  @Test
  public void deletingSmallFileRemovesItsRowsAtOnce() throws Exception {
    cluster.files().delete(FILE, false);

    assertThat(
            namespaceRunner.<List<?>>read(
                Caller.SYSTEM, reader -> reader.live().scan(table.table(), file, null, 1)))
        .isEmpty();
  }

  @Test
  public void verifyReportsRowWithoutInode() throws Exception {
    Key orphan = Key.of(999_999).add(0);
    putUnlogged(table.table(), orphan, sample(table.table(), 0));
    assertThat(cluster.runVerification(random).problems())
        .contains("Inode 999999 has a row in %s that it does not count".formatted(table));

    cluster.runner().update(tx -> tx.delete(table.table(), orphan));
  }

  @Test
  public void verifyReportsMissingRow() throws Exception {
    Key key = Key.of(file).add(0);
    MessageLite row = cluster.runner().read(tx -> tx.read(table.table(), key));
    cluster.runner().update(tx -> tx.delete(table.table(), key));
    assertThat(cluster.runVerification(random).problems())
        .anyMatch(
            problem -> problem.contains("%d %s, but has".formatted(ROWS, table.pluralNoun())));

    putUnlogged(table.table(), key, row);
  }

  /** Leaves the file's directory entry as snapshots see it, so that only the row shows a change. */
  private void changeOneRow() throws IOException {
    switch (table.kind()) {
      case METADATA -> setRow(FILE, table, 0, 99);
      case BLOCK_LIST ->
          write(
              FILE,
              (namespace, node) -> {
                List<Row<FileExtent>> extents = Extents.page(node, 0, 2);
                FileExtent first = extents.get(0).value();
                FileExtent onOtherBlock =
                    first.toBuilder().setBlockId(extents.get(1).value().getBlockId()).build();
                namespace.write(
                    node, PerInodeTable.EXTENTS, extents.get(0).key(), first, onOtherBlock);
              });
    }
  }

  private void removeOneRow() throws IOException {
    switch (table.kind()) {
      case METADATA -> setRow(FILE, table, ROWS - 1, null);
      case BLOCK_LIST -> cluster.files().truncate(FILE, (ROWS - 1) * BLOCK_SIZE, "client");
    }
  }

  private void deleteDirectory() throws IOException {
    cluster.files().delete("/root/dir", true);
    PausedJobs.verifyUntilAllEnd(cluster);
  }

  private void rollBack(String snapshot) throws IOException {
    cluster.snapshots().startRollback("/root", snapshot, false, false);
    PausedJobs.verifyUntilAllEnd(cluster);
  }

  /**
   * The rows of the directory and the file beneath a path, with the inode ids taken out of the
   * keys.
   */
  private Map<String, Map<Key, MessageLite>> rowsIn(String top) throws IOException {
    Map<String, Map<Key, MessageLite>> found = new TreeMap<>();
    for (String path : List.of("/dir", "/dir/file")) {
      found.put(
          path,
          namespaceRunner.read(
              Caller.SYSTEM,
              reader -> {
                ResolvedInode node =
                    reader.resolve(top + path, ResolveMode.FOLLOW_LINK).existingInode();
                Map<Key, MessageLite> rows = new TreeMap<>();
                for (Row<? extends MessageLite> row :
                    node.view().scan(table.table(), node.id(), null, 2 * ROWS)) {
                  rows.put(Key.of(0).addColumnsOf(row.key()), row.value());
                }
                return rows;
              }));
    }
    return found;
  }

  /** A null content removes the row. */
  private <V extends MessageLite> void setRow(
      String path, PerInodeTable<V> in, int row, Integer content) throws IOException {
    V after = content == null ? null : sample(in.table(), content);
    write(
        path,
        (namespace, node) -> {
          Key key = Key.of(node.id()).add(row);
          InodeRows.write(namespace, node, in, key, InodeRows.read(node, in, key), after);
        });
  }

  private interface InodeChange {
    void apply(NamespaceWriter namespace, ResolvedInode node) throws IOException;
  }

  private void write(String path, InodeChange change) throws IOException {
    namespaceRunner.write(
        ChangeOrigin.INTERNAL,
        namespace -> {
          change.apply(
              namespace, namespace.lock().path(path, ResolveMode.FOLLOW_LINK).existingInode());
          return true;
        });
  }

  private <V extends MessageLite> void putUnlogged(Table<V> in, Key key, MessageLite row)
      throws IOException {
    cluster.runner().update(tx -> tx.put(in, key, in.parse(key, row.toByteArray())));
  }

  /** A row of any table. Its content is in a field that no message knows, which protobuf keeps. */
  private static <V extends MessageLite> V sample(Table<V> in, int content) throws IOException {
    UnknownFieldSet.Field field = UnknownFieldSet.Field.newBuilder().addVarint(content).build();
    return in.parse(
        Key.of(0), UnknownFieldSet.newBuilder().addField(10_000, field).build().toByteArray());
  }
}
