package dev.varve.disk.log;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;

import dev.varve.disk.format.Address;
import dev.varve.disk.format.Change;
import dev.varve.disk.format.Checksums;
import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.format.Inode;
import dev.varve.disk.format.LogPosition;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.format.RecordHeader;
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

  private final LogPipe pipe;
  private final Superblock superblock;
  private final int recordLimit;
  private final List<Change> changes = new ArrayList<>();

  private int segment;
  private int recordOffset;
  private long sequence;
  private Pointer root;
  private boolean uncommitted;

  // The record being built. Not even its header is reserved until something is added to it.
  private long headerPosition;
  private int placedBytes;
  private int dataBytes;
  private int changeBytes;

  /** Starts at a position where no segment exists yet. */
  public LogWriter(LogPipe pipe, Superblock superblock, LogPosition start, Pointer root) {
    checkArgument(start.offset() == 0, "Old segments are never appended to");
    this.pipe = pipe;
    this.superblock = superblock;
    this.recordLimit = Math.min(RECORD_BYTES, superblock.segmentSize() / 2);
    this.segment = start.segment();
    this.sequence = start.sequence();
    this.root = root;
  }

  /** Appends whole pages, and passes the index change for each contiguous run to {@code placed}. */
  public void appendPages(long firstPage, ByteBuffer data, Consumer<Change> placed)
      throws IOException {
    int pageSize = superblock.pageSize();
    int pageCost = pageSize + Integer.BYTES;
    // Start a new record rather than split these pages, so that one request can read them back.
    if (room() < Change.FIXED_BYTES + (long) data.remaining() / pageSize * pageCost) {
      seal(false);
    }
    long page = firstPage;
    for (int at = data.position(); at < data.limit(); ) {
      makeRoom(Change.FIXED_BYTES + pageCost);
      int pages =
          Math.min((data.limit() - at) / pageSize, (room() - Change.FIXED_BYTES) / pageCost);
      ByteBuffer run = data.slice(at, pages * pageSize);
      Change change = Change.stored(page, place(run), run, pageSize);
      dataBytes += run.remaining();
      add(change);
      placed.accept(change);
      page += pages;
      at += run.remaining();
    }
  }

  public void appendHole(Change hole) throws IOException {
    makeRoom(hole.bytes());
    add(hole);
  }

  /** Appends index blocks, which end a record, and returns pointers to them. */
  public List<Pointer> appendIndex(List<IndexBlock> blocks) throws IOException {
    List<Pointer> pointers = new ArrayList<>();
    while (pointers.size() < blocks.size()) {
      makeRoom(blocks.get(pointers.size()).length());
      int room = room();
      int changesChecksum = placeChanges();
      int indexBytes = 0;
      for (IndexBlock block : blocks.subList(pointers.size(), blocks.size())) {
        if (indexBytes + block.length() > room) {
          break;
        }
        pointers.add(block.storedAt(place(block.bytes())));
        indexBytes += block.length();
      }
      finish(new Inode(false, root, changesChecksum), indexBytes);
    }
    return pointers;
  }

  /**
   * Ends the record with the commit flag and enqueues it. Call this only between operations:
   * recovery keeps everything up to the last commit, and nothing after it.
   */
  public void commit() throws IOException {
    if (uncommitted) {
      makeRoom(0);
      seal(true);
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

  private void add(Change change) {
    changes.add(change);
    changeBytes += change.bytes();
    uncommitted = true;
  }

  private int room() {
    int limit = Math.min(recordLimit, superblock.segmentSize() - recordOffset);
    return limit - RecordHeader.BYTES - dataBytes - changeBytes - Inode.BYTES;
  }

  private void makeRoom(int bytes) throws IOException {
    if (room() < bytes) {
      seal(false);
    }
    if (room() < bytes) {
      nextSegment();
    }
  }

  private void nextSegment() {
    if (recordOffset > 0) {
      pipe.publish(segment, true);
      segment = Math.incrementExact(segment);
      recordOffset = 0;
    }
  }

  private void seal(boolean commit) throws IOException {
    if (commit || !changes.isEmpty()) {
      finish(new Inode(commit, root, placeChanges()), 0);
    }
  }

  private int placeChanges() throws IOException {
    ByteBuffer encoded = ByteBuffer.allocate(changeBytes);
    changes.forEach(change -> change.write(encoded));
    place(encoded.flip());
    return Checksums.of(encoded);
  }

  private void finish(Inode inode, int indexBytes) throws IOException {
    place(inode.encode(superblock.salt(), Address.of(segment, recordOffset + placedBytes)));
    RecordHeader header = new RecordHeader(sequence++, dataBytes, changeBytes, indexBytes);
    pipe.put(headerPosition, header.encode(superblock.salt(), Address.of(segment, recordOffset)));
    pipe.publish(segment, false);
    recordOffset += placedBytes;
    placedBytes = 0;
    dataBytes = 0;
    changeBytes = 0;
    changes.clear();
  }

  /** Adds bytes to the open record, and returns their address. */
  private long place(ByteBuffer bytes) throws IOException {
    if (placedBytes == 0) {
      headerPosition = pipe.reserve(Address.of(segment, recordOffset), RecordHeader.BYTES);
      placedBytes = RecordHeader.BYTES;
    }
    long address = Address.of(segment, recordOffset + placedBytes);
    pipe.put(pipe.reserve(address, bytes.remaining()), bytes.duplicate());
    placedBytes += bytes.remaining();
    return address;
  }
}
