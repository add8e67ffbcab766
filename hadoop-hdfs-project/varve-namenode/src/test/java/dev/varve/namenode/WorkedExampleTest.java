package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import com.google.protobuf.Descriptors.FieldDescriptor;
import com.google.protobuf.Message;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.Table;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.inode.rows.UndoValue;
import dev.varve.namenode.undolog.SnapshotCatalog;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.RuleChain;

/** Plays the worked example of docs/architecture.md, and compares the rows that the page shows. */
public class WorkedExampleTest {
  private static final Pattern ROWS = Pattern.compile("(?s)```diff\\n(.*?)```");

  /** The fields that the page shows. */
  private static final Set<String> SHOWN =
      Set.of(
          "id",
          "length",
          "live",
          "joined",
          "carried",
          "newest_snapshot",
          "root",
          "after",
          "through",
          "parent",
          "name",
          "block_id",
          "child_count");

  private final SimulatedClusterRule clusters = new SimulatedClusterRule();

  /** The page has the inode ids of the embedded store. One that can lose commits starts higher. */
  private final TestStores embedded = new TestStores(TestStores.Kind.ROCKSDB);

  @Rule public final RuleChain rules = RuleChain.outerRule(embedded).around(clusters);

  private final List<String> steps = new ArrayList<>();
  private final Map<Long, String> blockNames = new HashMap<>();
  private SimulatedCluster cluster;
  private List<String> rows;

  @Test
  public void thePageShowsTheRowsThatChange() throws Exception {
    cluster = clusters.steppedOn(embedded.open());
    cluster.mkdirs("/data", "/archive");
    rows = readRows();

    cluster.write("/data/a", 10, 1024);
    endStep();
    cluster.snapshots().create("/data", "s1");
    endStep();
    cluster.files().rename2("/data/a", "/archive/a");
    endStep();
    cluster.snapshots().startRollback("/data", "s1", false, false);
    cluster.finishJobs(SimulatedClusterRule.seededRandom());
    endStep();

    String page = Files.readString(Path.of("../../docs/architecture.md"));
    assertThat(String.join("\n", steps))
        .isEqualTo(
            ROWS.matcher(page)
                .results()
                .map(block -> block.group(1))
                .collect(Collectors.joining("\n")));
  }

  private void endStep() throws IOException {
    List<String> now = readRows();
    StringBuilder changes = new StringBuilder();
    rows.stream()
        .filter(row -> !now.contains(row))
        .forEach(row -> changes.append("- " + row + "\n"));
    now.stream()
        .filter(row -> !rows.contains(row))
        .forEach(row -> changes.append("+ " + row + "\n"));
    steps.add(changes.toString());
    rows = now;
  }

  private List<String> readRows() throws IOException {
    List<String> lines = new ArrayList<>();
    for (Table<? extends Message> table :
        List.<Table<? extends Message>>of(
            NamespaceTables.ENTRIES,
            NamespaceTables.LOCATIONS,
            NamespaceTables.EXTENTS,
            NamespaceTables.DIRECTORIES)) {
      for (Row<? extends Message> row : all(table)) {
        lines.add(line(table, keyOf(table.rowId(row.key())), fieldsOf(row.value())));
      }
    }
    for (Row<Snapshot> row : all(SnapshotCatalog.SNAPSHOTS)) {
      String key = row.key().partition() + ", " + row.value().getId();
      lines.add(line(SnapshotCatalog.SNAPSHOTS, key, "name=" + row.value().getName()));
    }
    for (Row<UndoValue> row : all(UndoLog.RECORDS)) {
      UndoRecord record = UndoLog.decode(row);
      RowId saved = record.change().row();
      Message before = (Message) record.before(saved.table());
      lines.add(
          "%-13s root=%d tag=%d: %s (%s) was %s"
              .formatted(
                  UndoLog.RECORDS,
                  UndoLog.rootOf(row),
                  record.change().tag(),
                  saved.table(),
                  keyOf(saved),
                  before == null ? "absent" : fieldsOf(before)));
    }
    return lines;
  }

  private <V extends MessageLite> List<Row<V>> all(Table<V> table) throws IOException {
    List<Row<V>> found = new ArrayList<>();
    cluster.runner().forEachRow(table, found::add);
    found.sort(Comparator.comparing(Row::key));
    return found;
  }

  private static String line(Table<?> table, String key, String fields) {
    return "%-13s %-18s %s".formatted(table, "(" + key + ")", fields).strip();
  }

  private static String keyOf(RowId row) {
    Key key = row.key();
    if (row.table() == NamespaceTables.ENTRIES) {
      return key.partition() + ", " + NamespaceTables.nameOf(key);
    }
    return key.partition()
        + (row.table() == NamespaceTables.EXTENTS ? ", " + key.columns().nextLong() : "");
  }

  private String fieldsOf(Message message) {
    List<String> fields = new ArrayList<>();
    for (Map.Entry<FieldDescriptor, Object> field : message.getAllFields().entrySet()) {
      String name = field.getKey().getName();
      if (!SHOWN.contains(name)) {
        continue;
      }
      fields.add(
          name.equals("live")
              ? fieldsOf((Message) field.getValue())
              : name + "=" + valueOf(name, field.getValue()));
    }
    return fields.isEmpty() && message instanceof Directory
        ? "child_count=0"
        : String.join(" ", fields).strip();
  }

  private String valueOf(String field, Object value) {
    if (field.equals("block_id")) {
      return blockNames.computeIfAbsent((Long) value, id -> "B" + (blockNames.size() + 1));
    }
    if (value instanceof List<?> messages) {
      return messages.stream().map(each -> fieldsOf((Message) each)).toList().toString();
    }
    return value instanceof ByteString name ? name.toStringUtf8() : value.toString();
  }
}
