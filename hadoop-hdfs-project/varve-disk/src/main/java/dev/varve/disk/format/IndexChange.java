package dev.varve.disk.format;

import com.google.common.primitives.ImmutableIntArray;
import java.nio.ByteBuffer;

/**
 * An index update as a log record stores it: a run of consecutive pages that are now stored
 * contiguously from {@code address}, or that have become a hole.
 */
public record IndexChange(long firstPage, long pages, long address, ImmutableIntArray checksums) {
  public static final int FIXED_BYTES = 3 * Long.BYTES;

  public static IndexChange hole(long firstPage, long pages) {
    return new IndexChange(firstPage, pages, LogAddress.NONE, ImmutableIntArray.of());
  }

  /** Describes whole pages that are stored at an address. */
  public static IndexChange stored(long firstPage, long address, ByteBuffer data, int pageSize) {
    int pages = data.remaining() / pageSize;
    ImmutableIntArray.Builder checksums = ImmutableIntArray.builder(pages);
    for (int page = 0; page < pages; page++) {
      checksums.add(Checksums.of(data.slice(data.position() + page * pageSize, pageSize)));
    }
    return new IndexChange(firstPage, pages, address, checksums.build());
  }

  public static IndexChange read(ByteBuffer in) {
    long firstPage = in.getLong();
    long pages = in.getLong();
    long address = in.getLong();
    ImmutableIntArray.Builder checksums = ImmutableIntArray.builder();
    for (long page = 0; address != LogAddress.NONE && page < pages; page++) {
      checksums.add(in.getInt());
    }
    return new IndexChange(firstPage, pages, address, checksums.build());
  }

  public void write(ByteBuffer out) {
    out.putLong(firstPage).putLong(pages).putLong(address);
    checksums.forEach(out::putInt);
  }

  public int encodedSize() {
    return FIXED_BYTES + Integer.BYTES * checksums.length();
  }

  public boolean isHole() {
    return address == LogAddress.NONE;
  }

  public long endPage() {
    return firstPage + pages;
  }

  public Pointer pointer(long page, int pageSize) {
    if (isHole()) {
      return Pointer.EMPTY;
    }
    int index = (int) (page - firstPage);
    return new Pointer(address + (long) index * pageSize, checksums.get(index), pageSize, 1);
  }
}
