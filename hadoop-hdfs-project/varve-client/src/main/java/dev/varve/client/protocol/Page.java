package dev.varve.client.protocol;

import java.util.List;
import org.apache.hadoop.classification.InterfaceAudience;

/**
 * One page of a long listing, and the cursor that asks for the next page. Cursors are opaque to
 * clients. A client sends an empty cursor to get the first page, and the server returns an empty
 * cursor with the last page. A page may have no items and still not be the last.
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
