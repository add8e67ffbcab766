package dev.varve.namenode.inode;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The live rows, for a read without locks. A commit may show in a directory entry before it shows
 * in that inode's other rows, so those are read settled. A row that has been read once is not
 * fetched again.
 */
public record CachingLiveView(Transaction tx) implements RowView {
  @Override
  public <V extends MessageLite> List<@Nullable V> readAll(Table<V> table, List<Key> keys)
      throws StoreException {
    tx.prefetch(keys.stream().map(table::rowId).toList(), Visibility.SETTLED);
    return new LiveView(tx, Visibility.COMMITTED).readAll(table, keys);
  }

  @Override
  public <V extends MessageLite> List<Row<V>> scan(
      Table<V> table, long owner, @Nullable Key after, int limit) throws StoreException {
    return new LiveView(tx, Visibility.SETTLED).scan(table, owner, after, limit);
  }
}
