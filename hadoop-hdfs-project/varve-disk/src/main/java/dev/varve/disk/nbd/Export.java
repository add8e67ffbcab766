package dev.varve.disk.nbd;

import dev.varve.disk.Disk;

/** The server's one export. Clients select it by its name, or by the empty default name. */
record Export(Disk disk, String name, int preferredBlockSize) {
  boolean matchesName(String asked) {
    return asked.isEmpty() || asked.equals(name);
  }

  short flags() {
    int writing = Nbd.SEND_FUA | Nbd.SEND_TRIM | Nbd.SEND_WRITE_ZEROES | Nbd.SEND_FAST_ZERO;
    int always = Nbd.HAS_FLAGS | Nbd.SEND_FLUSH | Nbd.CAN_MULTI_CONN;
    return (short) (always | (disk.isReadOnly() ? Nbd.READ_ONLY : writing));
  }
}
