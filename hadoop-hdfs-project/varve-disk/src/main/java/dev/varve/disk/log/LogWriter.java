package dev.varve.disk.log;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;

import dev.varve.disk.format.Checksums;
import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.format.IndexChange;
import dev.varve.disk.format.LogAddress;
import dev.varve.disk.format.LogPosition;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.format.RecordHeader;
import dev.varve.disk.format.RecordTrailer;
import dev.varve.disk.format.Superblock;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;

/** Gathers pages, changes and index blocks into records. One thread at a time may use it. */
public final class LogWriter {
  /** Room for 4 MB of data and the changes that describe them. */
  private static final int RECORD_BYTES = (4 << 20) + (32 << 10);

  private final LogStreamer streamer;
  private final Superblock superblock;
  private final int recordLimit;
  private final List<IndexChange> changes = new ArrayList<>();

  private int segment;
  private int recordOffset;
  private long sequence;
  private Pointer root;
  private boolean uncommitted;

  // The record being built. Not even its header is reserved until something is added to it.
  private long headerPosition;
  private int recordBytes;
  private int dataBytes;
  private int changeBytes;

  /** Starts at a position where no segment exists yet. */
  public LogWriter(LogStreamer streamer, Superblock superblock, LogPosition start, Pointer root) {
    checkArgument(start.offset() == 0, "Old segments are never appended to");
    this.streamer = streamer;
    this.superblock = superblock;
    this.recordLimit = Math.min(RECORD_BYTES, superblock.segmentSize() / 2);
    this.segment = start.segment();
    this.sequence = start.sequence();
    this.root = root;
  }

  /** Appends whole pages, and passes the index change for each contiguous run to {@code placed}. */
  public void appendPages(long firstPage, ByteBuffer data, Consumer<IndexChange> placed)
      throws IOException {
    int pageSize = superblock.pageSize();
    int pageCost = pageSize + Integer.BYTES;
    // Start a new record rather than split these pages, so that one request can read them back.
    if (remainingBytes()
        < IndexChange.FIXED_BYTES + (long) data.remaining() / pageSize * pageCost) {
      closeRecord(false);
    }
    long page = firstPage;
    for (int at = data.position(); at < data.limit(); ) {
      ensureRoom(IndexChange.FIXED_BYTES + pageCost);
      int pages =
          Math.min(
              (data.limit() - at) / pageSize,
              (remainingBytes() - IndexChange.FIXED_BYTES) / pageCost);
      ByteBuffer run = data.slice(at, pages * pageSize);
      IndexChange change = IndexChange.stored(page, appendBytes(run), run, pageSize);
      dataBytes += run.remaining();
      add(change);
      placed.accept(change);
      page += pages;
      at += run.remaining();
    }
  }

  public void appendHole(IndexChange hole) throws IOException {
    ensureRoom(hole.encodedSize());
    add(hole);
  }

  /** Appends index blocks, which end a record, and returns pointers to them. */
  public List<Pointer> appendIndex(List<IndexBlock> blocks) throws IOException {
    List<Pointer> pointers = new ArrayList<>();
    while (pointers.size() < blocks.size()) {
      ensureRoom(blocks.get(pointers.size()).length());
      int room = remainingBytes();
      int changesChecksum = appendChanges();
      int indexBytes = 0;
      for (IndexBlock block : blocks.subList(pointers.size(), blocks.size())) {
        if (indexBytes + block.length() > room) {
          break;
        }
        pointers.add(block.storedAt(appendBytes(block.bytes())));
        indexBytes += block.length();
      }
      enqueueRecord(new RecordTrailer(false, root, changesChecksum), indexBytes);
    }
    return pointers;
  }

  /**
   * Ends the record with the commit flag and enqueues it. Call this only between operations:
   * recovery keeps everything up to the last commit, and nothing after it.
   */
  public void commit() throws IOException {
    if (uncommitted) {
      ensureRoom(0);
      closeRecord(true);
      uncommitted = false;
    }
  }

  /** Commits and closes the segment, unless it is empty. */
  public void endSegment() throws IOException {
    commit();
    nextSegment();
  }

  /** Where the next record starts, just after a commit. */
  public LogPosition position() {
    checkState(!uncommitted, "A record is open");
    return new LogPosition(segment, recordOffset, sequence);
  }

  public void setRoot(Pointer root) {
    this.root = root;
  }

  private void add(IndexChange change) {
    changes.add(change);
    changeBytes += change.encodedSize();
    uncommitted = true;
  }

  private int remainingBytes() {
    int limit = Math.min(recordLimit, superblock.segmentSize() - recordOffset);
    return limit - RecordHeader.BYTES - dataBytes - changeBytes - RecordTrailer.BYTES;
  }

  private void ensureRoom(int bytes) throws IOException {
    if (remainingBytes() < bytes) {
      closeRecord(false);
    }
    if (remainingBytes() < bytes) {
      nextSegment();
    }
  }

  private void nextSegment() {
    if (recordOffset > 0) {
      streamer.enqueue(segment, true);
      segment = Math.incrementExact(segment);
      recordOffset = 0;
    }
  }

  private void closeRecord(boolean commit) throws IOException {
    if (commit || !changes.isEmpty()) {
      enqueueRecord(new RecordTrailer(commit, root, appendChanges()), 0);
    }
  }

  private int appendChanges() throws IOException {
    ByteBuffer encoded = ByteBuffer.allocate(changeBytes);
    changes.forEach(change -> change.write(encoded));
    appendBytes(encoded.flip());
    return Checksums.of(encoded);
  }

  private void enqueueRecord(RecordTrailer trailer, int indexBytes) throws IOException {
    appendBytes(
        trailer.encode(superblock.salt(), LogAddress.of(segment, recordOffset + recordBytes)));
    RecordHeader header = new RecordHeader(sequence++, dataBytes, changeBytes, indexBytes);
    streamer.put(
        headerPosition, header.encode(superblock.salt(), LogAddress.of(segment, recordOffset)));
    streamer.enqueue(segment, false);
    recordOffset += recordBytes;
    recordBytes = 0;
    dataBytes = 0;
    changeBytes = 0;
    changes.clear();
  }

  /** Adds bytes to the open record, and returns their address. */
  private long appendBytes(ByteBuffer bytes) throws IOException {
    if (recordBytes == 0) {
      headerPosition = streamer.reserve(LogAddress.of(segment, recordOffset), RecordHeader.BYTES);
      recordBytes = RecordHeader.BYTES;
    }
    long address = LogAddress.of(segment, recordOffset + recordBytes);
    streamer.put(streamer.reserve(address, bytes.remaining()), bytes.duplicate());
    recordBytes += bytes.remaining();
    return address;
  }
}
