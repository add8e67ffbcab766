package dev.varve.disk.nbd;

import dev.varve.disk.Disk;
import java.net.ProtocolException;
import java.nio.ByteBuffer;

/** The header of a client's command. */
record Request(int flags, int type, long cookie, long offset, long length) {
  static final int BYTES = 28;

  static Request parse(ByteBuffer in) throws ProtocolException {
    if (in.getInt() != Nbd.REQUEST_MAGIC) {
      throw new ProtocolException("The client sent a wrong magic number");
    }
    return new Request(
        Short.toUnsignedInt(in.getShort()),
        Short.toUnsignedInt(in.getShort()),
        in.getLong(),
        in.getLong(),
        Integer.toUnsignedLong(in.getInt()));
  }

  boolean has(int flag) {
    return (flags & flag) != 0;
  }

  boolean changesDisk() {
    return type == Nbd.CMD_WRITE || type == Nbd.CMD_TRIM || type == Nbd.CMD_WRITE_ZEROES;
  }

  void check(Disk disk, Handshake.Extensions extensions) throws NbdException {
    int allowed =
        switch (type) {
          case Nbd.CMD_READ, Nbd.CMD_WRITE, Nbd.CMD_FLUSH, Nbd.CMD_TRIM -> 0;
          case Nbd.CMD_WRITE_ZEROES -> Nbd.CMD_FLAG_NO_HOLE | Nbd.CMD_FLAG_FAST_ZERO;
          case Nbd.CMD_BLOCK_STATUS -> Nbd.CMD_FLAG_REQ_ONE;
          default -> throw new NbdException(Nbd.EINVAL, "Unknown command " + type);
        };
    if (has(~(allowed | Nbd.CMD_FLAG_FUA))) {
      throw new NbdException(Nbd.EINVAL, "Unknown flags for this command");
    }
    if (changesDisk() && disk.isReadOnly()) {
      throw new NbdException(Nbd.EPERM, "A snapshot is read-only");
    }
    if (offset < 0 || offset > disk.size() - length) {
      boolean writes = type == Nbd.CMD_WRITE || type == Nbd.CMD_WRITE_ZEROES;
      throw new NbdException(writes ? Nbd.ENOSPC : Nbd.EINVAL, "The range ends beyond the disk");
    }
    if (type == Nbd.CMD_READ && length > Nbd.MAX_PAYLOAD_BYTES) {
      throw new NbdException(Nbd.EINVAL, "A read can have 32 MB at most");
    }
    if (type == Nbd.CMD_BLOCK_STATUS && (!extensions.blockStatus() || length == 0)) {
      throw new NbdException(Nbd.EINVAL, "Block status needs its context and a range");
    }
  }
}
