package dev.varve.client.protocol;

import java.util.List;
import org.apache.hadoop.classification.InterfaceAudience;

/**
 * Part of a long answer, and the cursor that asks for the next part. Only the server understands a
 * cursor. An empty one asks for the first page and marks the last. A page may have no items and
 * still have a cursor.
 */
@InterfaceAudience.Private
public final class Page<T> {
  private final List<T> items;
  private final byte[] cursor;

  public Page(List<? extends T> items, byte[] cursor) {
    this.items = List.copyOf(items);
    this.cursor = cursor.clone();
  }

  /** A page that no other follows. */
  public static <T> Page<T> last(List<? extends T> items) {
    return new Page<>(items, new byte[0]);
  }

  public List<T> items() {
    return items;
  }

  public byte[] cursor() {
    return cursor.clone();
  }

  public boolean isLast() {
    return cursor.length == 0;
  }
}
