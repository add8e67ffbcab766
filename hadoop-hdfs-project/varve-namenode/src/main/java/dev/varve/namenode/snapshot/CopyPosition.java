package dev.varve.namenode.snapshot;

import com.google.common.primitives.Longs;
import com.google.protobuf.ByteString;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.snapshot.rows.CopyTask;
import dev.varve.namenode.snapshot.rows.CopyTaskOrBuilder;
import java.util.List;

/**
 * Keeps in a {@link CopyTask} how far the copy of an inode's rows has come. Extents have a counter
 * of their own. The rows of all other {@link PerInodeTable}s count as one sequence, table after
 * table, whose position is in the two fields that are named after extended attributes. So a new
 * table needs no new field.
 */
public final class CopyPosition {
  private CopyPosition() {}

  /** How many of the source's rows in the table have been copied. */
  public static long rowsCopied(CopyTaskOrBuilder task, PerInodeTable<?> table) {
    return switch (table.kind()) {
      case BLOCK_LIST -> task.getExtentsDone();
      case METADATA -> {
        Inode source = task.getSource();
        long inEarlierTables =
            PerInodeTable.all().stream()
                .takeWhile(earlier -> earlier != table)
                .filter(earlier -> earlier.kind() == table.kind())
                .mapToLong(earlier -> earlier.rowCount(source))
                .sum();
        yield Longs.constrainToRange(
            task.getXattrsDone() - inEarlierTables, 0, table.rowCount(source));
      }
    };
  }

  /**
   * Reads the source's next rows in a table, and moves the task's position past them. All earlier
   * tables must have been copied.
   */
  static <V extends MessageLite> List<Row<V>> takeNextRows(
      CopyTask.Builder task, PerInodeTable<V> table, RowView snapshot, int limit)
      throws StoreException {
    long source = task.getSource().getId();
    long copied = rowsCopied(task, table);
    return switch (table.kind()) {
      case BLOCK_LIST -> {
        List<Row<V>> rows = snapshot.scanNumbered(table.table(), source, copied, limit);
        task.setExtentsDone(copied + rows.size());
        yield rows;
      }
      case METADATA -> {
        Key after = copied == 0 ? null : Key.decode(source, task.getXattrAfter().toByteArray());
        List<Row<V>> rows = snapshot.scan(table.table(), source, after, limit);
        if (!rows.isEmpty()) {
          task.setXattrsDone(task.getXattrsDone() + rows.size())
              .setXattrAfter(ByteString.copyFrom(rows.get(rows.size() - 1).key().encodedColumns()));
        }
        yield rows;
      }
    };
  }
}
