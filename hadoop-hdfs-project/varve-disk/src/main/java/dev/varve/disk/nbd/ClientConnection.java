package dev.varve.disk.nbd;

import java.io.EOFException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;

/** A client's socket, buffered both ways. One thread receives; any may send. */
final class ClientConnection {
  /** Payloads up to this size use reusable buffers. */
  static final int COMMON_PAYLOAD_BYTES = 2 << 20;

  private static final int READ_AHEAD_BYTES = 128 << 10;
  private static final int OUT_BYTES = 64 << 10;

  private final SocketChannel channel;
  private final ByteBuffer in = ByteBuffer.allocateDirect(COMMON_PAYLOAD_BYTES).limit(0);
  private final ByteBuffer out = ByteBuffer.allocateDirect(OUT_BYTES);
  private volatile boolean queued;

  ClientConnection(SocketChannel channel) {
    this.channel = channel;
  }

  /** Reads exactly {@code length} bytes. The returned buffer is valid until the next call. */
  ByteBuffer receive(int length) throws IOException {
    if (length > in.capacity()) {
      ByteBuffer whole = ByteBuffer.allocate(length);
      while (whole.hasRemaining()) {
        whole.put(receive(Math.min(whole.remaining(), in.capacity())));
      }
      return whole.flip();
    }
    if (in.remaining() < length) {
      fill(length);
    }
    ByteBuffer bytes = in.slice(in.position(), length);
    in.position(in.position() + length);
    return bytes;
  }

  /**
   * Buffers a message, for the receiving thread. It is sent at the latest before that thread next
   * waits for input.
   */
  synchronized void queue(ByteBuffer... parts) throws IOException {
    for (ByteBuffer part : parts) {
      if (part.isDirect() && part.remaining() > out.remaining()) {
        drain(part);
      }
      // Copy in pieces. Given a heap buffer, the JDK would copy it into a direct buffer of the same
      // size, and cache that.
      while (part.hasRemaining()) {
        int length = Math.min(part.remaining(), out.remaining());
        out.put(part.slice(part.position(), length));
        part.position(part.position() + length);
        if (!out.hasRemaining()) {
          drain(ByteBuffer.allocate(0));
        }
      }
    }
    queued = out.position() > 0;
  }

  /** Sends what is queued, and then a message. */
  synchronized void send(ByteBuffer... parts) throws IOException {
    queue(parts);
    drain(ByteBuffer.allocate(0));
  }

  private void drain(ByteBuffer then) throws IOException {
    ByteBuffer[] both = {out.flip(), then};
    try {
      while (out.hasRemaining() || then.hasRemaining()) {
        channel.write(both);
      }
    } finally {
      out.clear();
      queued = false;
    }
  }

  private void fill(int length) throws IOException {
    if (queued) {
      send();
    }
    in.compact().limit(Math.max(length, READ_AHEAD_BYTES));
    while (in.position() < length) {
      if (channel.read(in) < 0) {
        throw new EOFException("The client has gone");
      }
    }
    in.flip();
  }
}
