package dev.varve.dal;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.primitives.Longs;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.MessageLite;
import com.google.protobuf.Parser;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentMap;

/**
 * A logical table: its id, its name and the protobuf type of its values. Back ends keep no list of
 * tables, so a call to {@link #declare} is all that a new table needs.
 *
 * @param <V> the type of the rows' values
 */
public final class Table<V extends MessageLite> {
  private static final ConcurrentMap<Integer, String> DECLARED = new ConcurrentHashMap<>();

  private final int id;
  private final String name;
  private final Parser<V> parser;
  private final long[] hotPartitions;

  private Table(int id, String name, Parser<V> parser, long... hotPartitions) {
    this.id = id;
    this.name = name;
    this.parser = parser;
    this.hotPartitions = hotPartitions;
  }

  /**
   * Declares a table.
   *
   * @param id from 1 to 32,767: stored with each row, and the table's place in the lock order
   */
  public static <V extends MessageLite> Table<V> declare(int id, String name, Parser<V> parser) {
    checkArgument(id > 0 && id <= Short.MAX_VALUE, "table id %s is out of range", id);
    String holder = DECLARED.putIfAbsent(id, name);
    checkArgument(holder == null, "tables %s and %s both have id %s", holder, name, id);
    return new Table<>(id, name, parser);
  }

  /**
   * Returns this table with the given partitions marked as hot: nearly every call reads or
   * share-locks them, and few calls write them. Use it only directly after {@link #declare}. A back
   * end may keep several copies of a hot partition, so the list is part of the stored format.
   */
  public Table<V> withHotPartitions(long... partitions) {
    return new Table<>(id, name, parser, partitions.clone());
  }

  public boolean isHotPartition(long partition) {
    return Longs.contains(hotPartitions, partition);
  }

  public int id() {
    return id;
  }

  public RowId rowId(Key key) {
    return new RowId(this, key);
  }

  /** Decodes a value that was stored under the key. */
  public V parse(Key key, byte[] value) throws StoreException {
    try {
      return parser.parseFrom(value);
    } catch (InvalidProtocolBufferException e) {
      throw new StoreException("Row " + rowId(key) + " is damaged", e);
    }
  }

  @Override
  public String toString() {
    return name;
  }
}
