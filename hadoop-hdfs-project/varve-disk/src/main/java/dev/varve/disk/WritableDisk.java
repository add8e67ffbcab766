package dev.varve.disk;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.store.Mailbox;
import dev.varve.disk.store.WriterLease;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/** A disk, open for its one writer. */
final class WritableDisk extends OpenDisk {
  /** Writes wait for a checkpoint once the tail is this many times the size at which one is due. */
  private static final double MAX_TAIL_FILL = 2;

  private final Journal journal;
  private final Sharing sharing;
  private final Cleaner cleaner;
  private final Upkeep upkeep;

  private WritableDisk(Journal journal, Settings settings) {
    super(journal.lease.disk(), journal.map, journal.pipe);
    this.journal = journal;
    sharing = new Sharing(journal);
    cleaner = new Cleaner(journal, sharing, gate);
    upkeep = new Upkeep(journal, cleaner, settings);
  }

  /**
   * Opens and recovers the disk. The lease is released when the disk is closed, or if this fails.
   */
  static WritableDisk open(WriterLease lease, Settings settings) throws IOException {
    try {
      Mailbox.dropAbandoned(lease);
      Sharing.markLayers(lease.disk());
      return new WritableDisk(Journal.recover(lease, settings), settings);
    } catch (IOException | RuntimeException e) {
      lease.close();
      throw e;
    }
  }

  /** Starts the background work that a disk needs if it stays open. */
  WritableDisk keepUp() {
    upkeep.start(request -> Requests.answer(this, request));
    return this;
  }

  @Override
  void checkHealth() throws IOException {
    journal.pipe.check();
  }

  boolean hasFailed() {
    return journal.pipe.hasFailed();
  }

  @Override
  public boolean isReadOnly() {
    return false;
  }

  @Override
  public DiskStatus stat() throws IOException {
    try (Gate.Pass pass = gate.enter()) {
      journal.checkpointIfFilledBeyond(0);
      return new DiskStatus(directory, journal.awaitCheckpoint());
    }
  }

  @Override
  public void write(long offset, ByteBuffer from) throws IOException {
    put(offset, from.remaining(), from);
    from.position(from.limit());
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    put(offset, length, null);
  }

  @Override
  public void flush() throws IOException {
    try (Gate.Pass pass = gate.enter()) {
      journal.flush();
    }
  }

  @Override
  public void snapshot(String name) throws IOException {
    editSnapshots(
        next -> {
          next.snapshots().checkRoomFor(name);
          return next.withSnapshots(
              next.snapshots().with(name, System.currentTimeMillis(), next.root()));
        });
  }

  void deleteSnapshot(String name) throws IOException {
    editSnapshots(next -> next.withSnapshots(next.snapshots().without(next.snapshots().get(name))));
  }

  /**
   * Moves a snapshot's segments into layers for a clone, and returns the clone's first checkpoint.
   */
  Checkpoint share(String snapshot, String cloneMark) throws IOException {
    gate.checkOpen();
    return sharing.share(snapshot, cloneMark);
  }

  @Override
  public CleanResult clean(DiskOption... options) throws IOException {
    return cleaner.clean(Cleaner.THOROUGH, DiskOption.MAPREDUCE.isIn(options));
  }

  @Override
  public synchronized void close() throws IOException {
    if (gate.close()) {
      try (WriterLease lease = journal.lease;
          journal) {
        upkeep.stop();
        cleaner.awaitStop();
        journal.pipe.check();
        journal.finish();
      }
    }
  }

  private void put(long offset, long length, @Nullable ByteBuffer data) throws IOException {
    try (Gate.Pass pass = enter(offset, length)) {
      journal.checkpointIfFilledBeyond(MAX_TAIL_FILL);
      journal.put(offset, length, data);
      upkeep.checkpointIfDue();
    }
  }

  private void editSnapshots(Journal.Edit edit) throws IOException {
    try (Gate.Pass pass = gate.enter()) {
      journal.checkpoint(edit);
    }
  }
}
