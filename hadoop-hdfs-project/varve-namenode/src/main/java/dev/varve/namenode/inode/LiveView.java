package dev.varve.namenode.inode;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The rows as they are now. */
public record LiveView(Transaction tx, Visibility visibility) implements RowView {
  @Override
  public <V extends MessageLite> @Nullable V read(Table<V> table, Key key) throws StoreException {
    return visibility == Visibility.SETTLED ? tx.readSettled(table, key) : tx.read(table, key);
  }

  @Override
  public <V extends MessageLite> List<@Nullable V> readAll(Table<V> table, List<Key> keys)
      throws StoreException {
    List<RowId> rows = keys.stream().map(table::rowId).toList();
    if (visibility == Visibility.SETTLED) {
      tx.prefetchSettled(rows);
    } else {
      tx.prefetch(rows);
    }
    List<@Nullable V> values = new ArrayList<>(keys.size());
    for (Key key : keys) {
      values.add(tx.read(table, key));
    }
    return values;
  }

  @Override
  public <V extends MessageLite> List<Row<V>> scan(
      Table<V> table, long owner, @Nullable Key after, int limit) throws StoreException {
    KeyRange all = KeyRange.prefix(Key.of(owner), limit);
    return tx.scanAll(table, List.of(after == null ? all : all.after(after)), visibility).get(0);
  }
}
