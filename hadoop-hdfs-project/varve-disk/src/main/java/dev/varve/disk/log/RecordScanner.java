package dev.varve.disk.log;

import dev.varve.disk.format.Checksums;
import dev.varve.disk.format.DamageException;
import dev.varve.disk.format.IndexChange;
import dev.varve.disk.format.LogAddress;
import dev.varve.disk.format.RecordHeader;
import dev.varve.disk.format.RecordTrailer;
import dev.varve.disk.format.Superblock;
import dev.varve.disk.store.DiskDirectory;
import java.io.Closeable;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.Path;

/**
 * Reads a closed segment's records in order. An incomplete record with no valid trailer anywhere
 * after it is a torn write from a crash, and ends the segment. Any other invalid record is reported
 * as damage.
 */
public final class RecordScanner implements Closeable {
  private static final int SEARCH_BYTES = 1 << 20;

  private final Superblock superblock;
  private final int segment;
  private final Path file;
  private final long length;
  private final FSDataInputStream in;
  private byte[] buffer = new byte[RecordHeader.BYTES];
  private int offset;

  public RecordScanner(DiskDirectory disk, int segment, int offset) throws IOException {
    this.superblock = disk.superblock();
    this.segment = segment;
    this.offset = offset;
    this.file = disk.segmentPath(segment);
    this.length = disk.fs().getFileStatus(file).getLen();
    if (length < offset) {
      throw new DamageException(file, "it ends too early");
    }
    this.in = disk.fs().open(file);
  }

  /** The next record, whose bytes are good until the next call; empty at the end. */
  public Optional<LogRecord> next() throws IOException {
    if (length - offset < RecordHeader.BYTES) {
      return Optional.empty();
    }
    long address = LogAddress.of(segment, offset);
    Optional<RecordHeader> header =
        RecordHeader.decode(read(offset, 0, RecordHeader.BYTES), superblock.salt(), address);
    if (header.isEmpty() || header.get().recordBytes() > length - offset) {
      if (hasLaterTrailer()) {
        throw damage("header");
      }
      return Optional.empty();
    }
    int size = (int) header.get().recordBytes();
    LogRecord record = parse(address, header.get(), read(offset, RecordHeader.BYTES, size));
    offset += size;
    return Optional.of(record);
  }

  @Override
  public void close() throws IOException {
    in.close();
  }

  private LogRecord parse(long address, RecordHeader header, ByteBuffer bytes) throws IOException {
    int trailerOffset = bytes.limit() - RecordTrailer.BYTES;
    RecordTrailer trailer =
        RecordTrailer.decode(bytes, trailerOffset, superblock.salt(), address + trailerOffset)
            .orElseThrow(() -> damage("inode"));
    ByteBuffer encoded = bytes.slice(RecordHeader.BYTES + header.dataBytes(), header.changeBytes());
    if (Checksums.of(encoded) != trailer.changesChecksum()) {
      throw damage("list of changes");
    }
    List<IndexChange> changes = new ArrayList<>();
    while (encoded.hasRemaining()) {
      changes.add(IndexChange.read(encoded));
    }
    return new LogRecord(address, header.sequence(), trailer.commit(), changes, bytes);
  }

  private boolean hasLaterTrailer() throws IOException {
    long end = Math.min(length, superblock.segmentSize());
    for (int start = offset; start < end; start += SEARCH_BYTES) {
      ByteBuffer bytes =
          read(start, 0, (int) Math.min(SEARCH_BYTES + RecordTrailer.BYTES, end - start));
      for (int at = 0; at + RecordTrailer.BYTES <= bytes.limit(); at++) {
        if (RecordTrailer.decode(bytes, at, superblock.salt(), LogAddress.of(segment, start + at))
            .isPresent()) {
          return true;
        }
      }
    }
    return false;
  }

  /**
   * Reads the file's bytes [start + from, start + to) into the buffer at [from, to), and returns
   * the buffer's first {@code to} bytes.
   */
  private ByteBuffer read(int start, int from, int to) throws IOException {
    if (buffer.length < to) {
      buffer = Arrays.copyOf(buffer, to);
    }
    try {
      if (in.getPos() != start + from) {
        in.seek((long) start + from);
      }
      in.readFully(buffer, from, to - from);
    } catch (IOException e) {
      throw new IOException("Cannot read " + file + ": " + e.getMessage(), e);
    }
    return ByteBuffer.wrap(buffer, 0, to);
  }

  private DamageException damage(String part) {
    return new DamageException(file, "the record at offset " + offset + " has a bad " + part);
  }
}
