package dev.varve.dal.spi;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A row in the encoded form that a back end stores. It caches its decoded value, so a row that a
 * back end keeps in memory is parsed only once.
 */
public final class StoredRow {
  private final Key key;
  private final byte[] value;
  private volatile @Nullable MessageLite decoded;

  /** The array is not copied and must not be changed. */
  public StoredRow(Key key, byte[] value) {
    this.key = key;
    this.value = value;
  }

  /** Pairs rows with the values that were read for them. */
  public static List<@Nullable StoredRow> zip(List<RowId> rows, List<byte @Nullable []> values) {
    List<@Nullable StoredRow> found = new ArrayList<>(rows.size());
    for (int i = 0; i < rows.size(); i++) {
      byte[] value = values.get(i);
      found.add(value == null ? null : new StoredRow(rows.get(i).key(), value));
    }
    return found;
  }

  public Key key() {
    return key;
  }

  /** Callers must not change the array. */
  public byte[] value() {
    return value;
  }

  /** Decodes the value. The table must be the one that the row was read from. */
  @SuppressWarnings("unchecked") // A row belongs to one table, and so has one type.
  public <V extends MessageLite> V decode(Table<V> table) throws StoreException {
    MessageLite message = decoded;
    if (message == null) {
      message = table.parse(key, value);
      decoded = message;
    }
    return (V) message;
  }
}
