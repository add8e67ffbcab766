package dev.varve.disk.log;

import java.io.IOException;
import java.io.OutputStream;
import java.nio.ByteBuffer;

/** The newest bytes of an endless stream, by their position in it. Callers do the locking. */
final class Ring {
  private final byte[] bytes;

  Ring(int capacity) {
    bytes = new byte[capacity];
  }

  int capacity() {
    return bytes.length;
  }

  void put(long position, ByteBuffer from) {
    int start = indexOf(position);
    from.get(bytes, start, Math.min(from.remaining(), bytes.length - start));
    from.get(bytes, 0, from.remaining());
  }

  void get(long position, ByteBuffer into) {
    int start = indexOf(position);
    into.put(bytes, start, Math.min(into.remaining(), bytes.length - start));
    into.put(bytes, 0, into.remaining());
  }

  void copy(long position, int length, OutputStream out) throws IOException {
    int start = indexOf(position);
    int first = Math.min(length, bytes.length - start);
    out.write(bytes, start, first);
    out.write(bytes, 0, length - first);
  }

  private int indexOf(long position) {
    return (int) (position % bytes.length);
  }
}
