package dev.varve.disk.format;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.stream.Stream;

/**
 * An immutable node of the index, a radix tree over page numbers. It stays in its stored form: a
 * bitmap of the slots in use, then their pointers.
 */
public final class IndexBlock {
  private static final int SLOT_BITS = 8;
  public static final int SLOTS = 1 << SLOT_BITS;
  private static final int BITMAP_BYTES = SLOTS / Byte.SIZE;
  private static final int LEAF_ENTRY_BYTES = Long.BYTES + Integer.BYTES;

  private final ByteBuffer bytes;
  private final boolean leaf;
  private final int pageSize;

  public IndexBlock(ByteBuffer bytes, int level, int pageSize) {
    this.bytes = bytes;
    this.leaf = level == 0;
    this.pageSize = pageSize;
  }

  public static IndexBlock empty(int level, int pageSize) {
    return new IndexBlock(ByteBuffer.allocate(BITMAP_BYTES), level, pageSize);
  }

  public static IndexBlock of(Pointer[] slots, int level, int pageSize) {
    int used = 0;
    for (Pointer pointer : slots) {
      used += pointer.isEmpty() ? 0 : 1;
    }
    ByteBuffer out = ByteBuffer.allocate(BITMAP_BYTES + used * entryBytes(level == 0));
    out.position(BITMAP_BYTES);
    for (int slot = 0; slot < SLOTS; slot++) {
      Pointer pointer = slots[slot];
      if (pointer.isEmpty()) {
        continue;
      }
      out.putLong(wordOf(slot), out.getLong(wordOf(slot)) | bitOf(slot));
      if (level == 0) {
        out.putLong(pointer.address()).putInt(pointer.checksum());
      } else {
        pointer.write(out);
      }
    }
    return new IndexBlock(out.flip(), level, pageSize);
  }

  public static long pagesPerSlot(int level) {
    return 1L << (SLOT_BITS * level);
  }

  public Pointer get(int slot) {
    long word = bytes.getLong(wordOf(slot));
    if ((word & bitOf(slot)) == 0) {
      return Pointer.EMPTY;
    }
    int rank = Long.bitCount(word & (bitOf(slot) - 1));
    for (int earlier = 0; earlier < wordOf(slot); earlier += Long.BYTES) {
      rank += Long.bitCount(bytes.getLong(earlier));
    }
    int at = BITMAP_BYTES + rank * entryBytes(leaf);
    return leaf
        ? new Pointer(bytes.getLong(at), bytes.getInt(at + Long.BYTES), pageSize, 1)
        : Pointer.read(bytes.slice(at, Pointer.BYTES));
  }

  public Pointer[] slots() {
    Pointer[] slots = new Pointer[SLOTS];
    Arrays.setAll(slots, this::get);
    return slots;
  }

  public boolean isEmpty() {
    return length() == BITMAP_BYTES;
  }

  public int length() {
    return bytes.limit();
  }

  public ByteBuffer bytes() {
    return bytes.duplicate();
  }

  /** The pointer to this block, once it is stored at an address. */
  public Pointer storedAt(long address) {
    long pages =
        leaf
            ? (length() - BITMAP_BYTES) / LEAF_ENTRY_BYTES
            : Stream.of(slots()).mapToLong(Pointer::pages).sum();
    return new Pointer(address, Checksums.of(bytes), length(), pages);
  }

  private static int entryBytes(boolean leaf) {
    return leaf ? LEAF_ENTRY_BYTES : Pointer.BYTES;
  }

  private static int wordOf(int slot) {
    return slot / Long.SIZE * Long.BYTES;
  }

  private static long bitOf(int slot) {
    return 1L << (slot % Long.SIZE);
  }
}
