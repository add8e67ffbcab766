package dev.varve.namenode.migration;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import com.google.protobuf.Empty;
import com.google.protobuf.Int64Value;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import dev.varve.namenode.migration.rows.ImageBlock;
import dev.varve.namenode.migration.rows.InodeVersion;
import dev.varve.namenode.migration.rows.LocationInSnapshots;
import dev.varve.namenode.migration.rows.NamedInode;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;

/**
 * A temporary RocksDB database in which one thread stages an fsimage, so that the image need not
 * fit into the heap.
 */
final class ScratchDatabase implements Closeable {
  /**
   * Stands for the current state where a snapshot id is expected. It sorts after every snapshot id.
   */
  static final long CURRENT_STATE_ID = Long.MAX_VALUE;

  /** Keyed by inode id and snapshot id. */
  static final Table<InodeVersion> VERSIONS =
      Table.declare(20_000, "import_versions", InodeVersion.parser());

  /** Each inode's current name, keyed by inode id. */
  static final Table<NamedInode> NAMES = Table.declare(20_001, "import_names", NamedInode.parser());

  /** The fsimage's inode references, keyed by their position in its list. */
  static final Table<NamedInode> REFERENCES =
      Table.declare(20_002, "import_references", NamedInode.parser());

  /**
   * The inode id, or 0 for none, that a name has up to a snapshot. Keyed by directory id, name and
   * snapshot id.
   */
  static final Table<Int64Value> CHILDREN =
      Table.declare(20_003, "import_children", Int64Value.parser());

  /** Keyed by inode id and a serial number. */
  static final Table<LocationInSnapshots> LOCATIONS =
      Table.declare(20_004, "import_sightings", LocationInSnapshots.parser());

  /** One row for each extent that refers to a block, keyed by block id and a serial number. */
  static final Table<ImageBlock> BLOCKS =
      Table.declare(20_005, "import_blocks", ImageBlock.parser());

  /** The directories that have quotas. */
  static final Table<Empty> QUOTAS = Table.declare(20_006, "import_quotas", Empty.parser());

  /** Receives rows. */
  interface Visitor<V> {
    void visit(Row<V> row) throws IOException;
  }

  /** Receives the rows that share a partition. */
  interface PartitionVisitor<V> {
    void visit(long partition, List<Row<V>> rows) throws IOException;
  }

  private static final int PAGE_SIZE = 200;
  private static final int BATCH_BYTES = 4 << 20;

  private final Path directory;
  private final Store store;
  private final Map<RowId, Write> pending = new LinkedHashMap<>();
  private long pendingBytes;
  private long serial;

  ScratchDatabase(Path parent) throws IOException {
    directory = Files.createTempDirectory(Files.createDirectories(parent), "varve-import");
    store = StoreFactory.openOrCreate("rocksdb:" + directory, new Configuration(false));
  }

  /** The row can be read after the next {@link #flush}. */
  <V extends MessageLite> void put(Table<V> table, Key key, V value) throws StoreException {
    pending.put(table.rowId(key), new Write(table.rowId(key), Write.Kind.PUT, value.toByteArray()));
    pendingBytes += value.getSerializedSize() + 200;
    if (pendingBytes > BATCH_BYTES) {
      flush();
    }
  }

  /** Adds a row at the end of a partition. */
  <V extends MessageLite> void append(Table<V> table, long partition, V value)
      throws StoreException {
    put(table, Key.of(partition).add(serial++), value);
  }

  void flush() throws StoreException {
    try (Session session = store.begin()) {
      session.commit(List.copyOf(pending.values()));
    }
    pending.clear();
    pendingBytes = 0;
  }

  <V extends MessageLite> V require(Table<V> table, long id) throws IOException {
    try (Session session = store.begin()) {
      StoredRow row = session.read(List.of(table.rowId(Key.of(id))), Visibility.COMMITTED).get(0);
      if (row == null) {
        throw new IOException(
            "The image is inconsistent: it names inode or reference " + id + ", which it lacks");
      }
      return row.decode(table);
    }
  }

  <V extends MessageLite> List<Row<V>> readAll(Table<V> table, long partition) throws IOException {
    List<Row<V>> rows = new ArrayList<>();
    forEach(table, partition, rows::add);
    return rows;
  }

  <V extends MessageLite> void forEach(Table<V> table, long partition, Visitor<V> visitor)
      throws IOException {
    KeyRange range = KeyRange.prefix(Key.of(partition), PAGE_SIZE);
    List<StoredRow> page;
    do {
      try (Session session = store.begin()) {
        page = session.scan(List.of(new Scan(table, range)), Visibility.COMMITTED).get(0);
      }
      for (StoredRow row : page) {
        visitor.visit(new Row<>(row.key(), table.parse(row.key(), row.value())));
        range = range.after(row.key());
      }
    } while (page.size() == PAGE_SIZE);
  }

  /**
   * Visits the rows of each partition together. It relies on RocksDB sweeping a table in key order.
   */
  <V extends MessageLite> void forEachPartition(Table<V> table, PartitionVisitor<V> visitor)
      throws IOException {
    List<Row<V>> group = new ArrayList<>();
    new TransactionRunner(store)
        .forEachRow(
            table,
            row -> {
              if (!group.isEmpty() && group.get(0).key().partition() != row.key().partition()) {
                visitor.visit(group.get(0).key().partition(), group);
                group.clear();
              }
              return group.add(row);
            });
    if (!group.isEmpty()) {
      visitor.visit(group.get(0).key().partition(), group);
    }
  }

  @Override
  public void close() throws IOException {
    store.close();
    MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
  }
}
