package dev.varve.disk.nbd;

import dev.varve.disk.Extent;
import java.nio.ByteBuffer;
import java.util.List;

/** Encodes simple or structured replies, whichever the client negotiated. */
record ReplyEncoder(boolean structured) {
  ByteBuffer[] done(Request request) {
    boolean chunked = structured && request.type() == Nbd.CMD_READ;
    return new ByteBuffer[] {
      chunked ? chunk(request, Nbd.REPLY_TYPE_NONE, 0).flip() : simple(request, 0)
    };
  }

  ByteBuffer[] data(Request request, ByteBuffer data) {
    if (!data.hasRemaining()) {
      return done(request);
    }
    ByteBuffer header =
        structured
            ? chunk(request, Nbd.REPLY_TYPE_OFFSET_DATA, Long.BYTES + data.remaining())
                .putLong(request.offset())
                .flip()
            : simple(request, 0);
    return new ByteBuffer[] {header, data};
  }

  ByteBuffer[] extents(Request request, List<Extent> extents) {
    ByteBuffer body = ByteBuffer.allocate(Integer.BYTES + extents.size() * 2 * Integer.BYTES);
    body.putInt(Nbd.ALLOCATION_CONTEXT_ID);
    for (Extent extent : extents) {
      body.putInt((int) extent.length()).putInt(extent.hole() ? Nbd.STATE_HOLE_AND_ZERO : 0);
    }
    return new ByteBuffer[] {
      chunk(request, Nbd.REPLY_TYPE_BLOCK_STATUS, body.limit()).flip(), body.flip()
    };
  }

  ByteBuffer[] error(Request request, NbdException error) {
    if (!structured) {
      return new ByteBuffer[] {simple(request, error.code)};
    }
    ByteBuffer text = error.text();
    ByteBuffer header =
        chunk(request, Nbd.REPLY_TYPE_ERROR, Integer.BYTES + Short.BYTES + text.remaining());
    return new ByteBuffer[] {
      header.putInt(error.code).putShort((short) text.remaining()).flip(), text
    };
  }

  private static ByteBuffer simple(Request request, int error) {
    ByteBuffer reply = ByteBuffer.allocate(16).putInt(Nbd.SIMPLE_REPLY_MAGIC);
    return reply.putInt(error).putLong(request.cookie()).flip();
  }

  /** Starts the only chunk of a reply, with room for the fixed part of its payload. */
  private static ByteBuffer chunk(Request request, short type, int length) {
    ByteBuffer header = ByteBuffer.allocate(28).putInt(Nbd.STRUCTURED_REPLY_MAGIC);
    return header
        .putShort(Nbd.REPLY_FLAG_DONE)
        .putShort(type)
        .putLong(request.cookie())
        .putInt(length);
  }
}
