package dev.varve.disk.store;

import java.io.DataInput;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.ByteBuffer;

/**
 * A circular buffer that holds the latest bytes of a stream, addressed by their position in the
 * stream. Callers do the locking.
 */
public final class RingBuffer {
  private final byte[] bytes;

  public RingBuffer(int capacity) {
    bytes = new byte[capacity];
  }

  public int capacity() {
    return bytes.length;
  }

  public void put(long position, ByteBuffer from) {
    int start = indexOf(position);
    from.get(bytes, start, Math.min(from.remaining(), bytes.length - start));
    from.get(bytes, 0, from.remaining());
  }

  public void get(long position, ByteBuffer into) {
    int start = indexOf(position);
    into.put(bytes, start, Math.min(into.remaining(), bytes.length - start));
    into.put(bytes, 0, into.remaining());
  }

  public void writeTo(long position, int length, OutputStream out) throws IOException {
    int start = indexOf(position);
    int first = Math.min(length, bytes.length - start);
    out.write(bytes, start, first);
    out.write(bytes, 0, length - first);
  }

  void readFrom(long position, int length, DataInput in) throws IOException {
    int start = indexOf(position);
    int first = Math.min(length, bytes.length - start);
    in.readFully(bytes, start, first);
    in.readFully(bytes, 0, length - first);
  }

  private int indexOf(long position) {
    return (int) (position % bytes.length);
  }
}
