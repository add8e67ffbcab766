package dev.varve.dal;

import static com.google.common.base.Preconditions.checkState;

import com.google.protobuf.MessageLite;
import dev.varve.dal.spi.Write;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Buffers a transaction's writes until it commits, and checks their sizes against {@link
 * StoreLimits}.
 */
final class WriteSet {
  private static final byte[] NO_VALUE = new byte[0];

  /** A write; the value is null for a delete. */
  record PendingWrite(Write.Kind kind, @Nullable MessageLite value) {}

  private final NavigableMap<RowId, PendingWrite> rows = new TreeMap<>();

  @Nullable PendingWrite get(RowId row) {
    return rows.get(row);
  }

  int size() {
    return rows.size();
  }

  void clear() {
    rows.clear();
  }

  void add(RowId row, Write.Kind kind, @Nullable MessageLite value) {
    rows.merge(
        row, new PendingWrite(kind, value), (earlier, later) -> combine(row, earlier, later));
  }

  /** The writes that a scan of the range has to see, in order. */
  Map<Key, PendingWrite> within(Table<?> table, KeyRange range) {
    Map<Key, PendingWrite> found = new LinkedHashMap<>();
    for (Map.Entry<RowId, PendingWrite> write :
        rows.tailMap(table.rowId(range.from())).entrySet()) {
      if (write.getKey().table() != table || !range.contains(write.getKey().key())) {
        break;
      }
      found.put(write.getKey().key(), write.getValue());
    }
    return found;
  }

  List<Write> encode() throws TooLargeException {
    List<Write> writes = new ArrayList<>(rows.size());
    long total = 0;
    for (Map.Entry<RowId, PendingWrite> write : rows.entrySet()) {
      RowId row = write.getKey();
      MessageLite message = write.getValue().value();
      byte[] value = message == null ? NO_VALUE : message.toByteArray();
      if (value.length > StoreLimits.MAX_VALUE_BYTES) {
        throw new TooLargeException(
            "the size of a row of " + row.table(), StoreLimits.MAX_VALUE_BYTES);
      }
      total += row.key().encodedColumns().length + value.length;
      if (total > StoreLimits.MAX_TRANSACTION_BYTES) {
        throw new TooLargeException("the size of a transaction", StoreLimits.MAX_TRANSACTION_BYTES);
      }
      writes.add(new Write(row, write.getValue().kind(), value));
    }
    return writes;
  }

  /** The one write that has the effect of both; null if they cancel out. */
  private static @Nullable PendingWrite combine(
      RowId row, PendingWrite earlier, PendingWrite later) {
    checkState(
        later.kind() != Write.Kind.INSERT || earlier.value() == null, "%s is inserted twice", row);
    boolean isNew = earlier.kind() == Write.Kind.INSERT;
    if (later.value() == null) {
      return isNew ? null : later;
    }
    return new PendingWrite(isNew ? Write.Kind.INSERT : Write.Kind.PUT, later.value());
  }
}
