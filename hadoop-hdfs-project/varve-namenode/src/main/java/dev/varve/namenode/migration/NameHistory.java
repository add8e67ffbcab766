package dev.varve.namenode.migration;

import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.namenode.inode.rows.InodeLocation;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;

/**
 * Which inodes a name in a directory has referred to over time.
 *
 * @param inodeIds maps a snapshot id to the inode id, or 0 for none, that the name had up to and
 *     including that snapshot. It always has the key {@link ScratchDatabase#CURRENT_STATE_ID}
 */
record NameHistory(long directory, ByteString name, NavigableMap<Long, Long> inodeIds) {
  /** Receives a directory's names. */
  interface Visitor {
    void visit(NameHistory name) throws IOException;
  }

  static void forEach(ScratchDatabase scratch, long directory, Visitor visitor) throws IOException {
    Deque<NameHistory> current = new ArrayDeque<>(1);
    scratch.forEach(
        ScratchDatabase.CHILDREN,
        directory,
        row -> {
          Key.ColumnReader columns = row.key().columns();
          ByteString name = columns.nextName();
          if (!current.isEmpty() && !current.element().name.equals(name)) {
            visitor.visit(current.remove());
          }
          if (current.isEmpty()) {
            current.add(
                new NameHistory(
                    directory, name, new TreeMap<>(Map.of(ScratchDatabase.CURRENT_STATE_ID, 0L))));
          }
          current.element().inodeIds.put(columns.nextLong(), row.value().getValue());
        });
    if (!current.isEmpty()) {
      visitor.visit(current.remove());
    }
  }

  long inodeAt(long snapshot) {
    return inodeIds.ceilingEntry(snapshot).getValue();
  }

  InodeLocation location() {
    return InodeLocation.newBuilder().setParent(directory).setName(name).build();
  }
}
