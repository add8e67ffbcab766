package dev.varve.dal;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.primitives.Bytes;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HexFormat;
import org.jspecify.annotations.Nullable;

/**
 * A row's key: a 64-bit partition, then any number of columns. Keys sort column by column, numbers
 * as signed values and names as unsigned bytes, and their encodings sort the same way.
 */
public final class Key implements Comparable<Key> {
  private static final byte ESCAPED_ZERO = (byte) 0xff;
  private static final byte END_OF_NAME = 1;
  private static final byte[] NO_COLUMNS = {};
  private static final long HASH_MULTIPLIER = 0x9e3779b97f4a7c15L;

  private final long partition;
  private final byte[] columns;
  private int hash;

  private Key(long partition, byte[] columns) {
    this.partition = partition;
    this.columns = columns;
  }

  public static Key of(long partition) {
    return new Key(partition, NO_COLUMNS);
  }

  /**
   * Rebuilds a key from what a back end stored. The array is not copied and must not be changed.
   */
  public static Key decode(long partition, byte[] columns) {
    return new Key(partition, columns);
  }

  public Key add(long number) {
    byte[] longer = Arrays.copyOf(columns, columns.length + Long.BYTES);
    ByteBuffer.wrap(longer).putLong(columns.length, number ^ Long.MIN_VALUE);
    return new Key(partition, longer);
  }

  public Key add(String text) {
    return addName(text.getBytes(UTF_8));
  }

  public Key add(ByteString name) {
    return addName(name.toByteArray());
  }

  private Key addName(byte[] name) {
    int zeros = 0;
    for (byte next : name) {
      zeros += next == 0 ? 1 : 0;
    }
    byte[] longer = Arrays.copyOf(columns, columns.length + name.length + zeros + 2);
    int end = columns.length;
    for (byte next : name) {
      longer[end++] = next;
      if (next == 0) {
        longer[end++] = ESCAPED_ZERO;
      }
    }
    longer[end + 1] = END_OF_NAME;
    return new Key(partition, longer);
  }

  /** This key followed by all the columns of another. */
  public Key addColumnsOf(Key other) {
    return new Key(partition, Bytes.concat(columns, other.columns));
  }

  public long partition() {
    return partition;
  }

  /** The encoded columns, possibly none. Callers must not change the array. */
  public byte[] encodedColumns() {
    return columns;
  }

  /** Reads the columns back, in the order in which they were added. */
  public ColumnReader columns() {
    return new ColumnReader(ByteBuffer.wrap(columns));
  }

  /** The smallest key above this one. */
  public Key successor() {
    return new Key(partition, Arrays.copyOf(columns, columns.length + 1));
  }

  /** The smallest key above all keys with this prefix; null if the partition has no such key. */
  @Nullable Key endOfPrefix() {
    for (int last = columns.length - 1; last >= 0; last--) {
      if (columns[last] != (byte) 0xff) {
        byte[] end = Arrays.copyOf(columns, last + 1);
        end[last]++;
        return new Key(partition, end);
      }
    }
    return null;
  }

  @Override
  public int compareTo(Key other) {
    return partition != other.partition
        ? Long.compare(partition, other.partition)
        : Arrays.compareUnsigned(columns, other.columns);
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof Key key
        && partition == key.partition
        && Arrays.equals(columns, key.columns);
  }

  @Override
  public int hashCode() {
    int known = hash;
    if (known == 0) {
      // Arrays.hashCode would give neighboring numbers only a few distinct values.
      long mixed = partition * HASH_MULTIPLIER;
      for (byte next : columns) {
        mixed = (mixed + next) * HASH_MULTIPLIER;
      }
      known = Long.hashCode(mixed);
      hash = known;
    }
    return known;
  }

  @Override
  public String toString() {
    return partition + ":" + HexFormat.of().formatHex(columns);
  }

  /** A cursor over a key's columns. */
  public static final class ColumnReader {
    private final ByteBuffer buffer;

    private ColumnReader(ByteBuffer buffer) {
      this.buffer = buffer;
    }

    public long nextLong() {
      return buffer.getLong() ^ Long.MIN_VALUE;
    }

    public ByteString nextName() {
      byte[] name = new byte[buffer.remaining()];
      int length = 0;
      for (byte next = buffer.get();
          next != 0 || buffer.get() == ESCAPED_ZERO;
          next = buffer.get()) {
        name[length++] = next;
      }
      return ByteString.copyFrom(name, 0, length);
    }

    /**
     * Builds a key in the given partition from the unread columns, leaving out the given number of
     * long columns at the end.
     */
    public Key remainingAsKey(long partition, int trailingLongsToOmit) {
      byte[] taken = new byte[buffer.remaining() - trailingLongsToOmit * Long.BYTES];
      buffer.get(taken);
      return new Key(partition, taken);
    }

    public String nextText() {
      return nextName().toStringUtf8();
    }
  }
}
