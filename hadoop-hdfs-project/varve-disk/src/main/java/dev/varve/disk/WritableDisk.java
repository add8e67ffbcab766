package dev.varve.disk;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.store.RequestChannel;
import dev.varve.disk.store.WriterLease;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/** A disk, open for its one writer. */
final class WritableDisk extends AbstractDisk {
  /** Writes wait for a checkpoint once the tail is this many times the size at which one is due. */
  private static final double MAX_TAIL_FILL = 2;

  private final DiskLog diskLog;
  private final LayerManager layerManager;
  private final Cleaner cleaner;
  private final BackgroundTasks backgroundTasks;

  private WritableDisk(DiskLog diskLog, DiskSettings settings) {
    super(diskLog.lease.disk(), diskLog.pageMap, diskLog.streamer);
    this.diskLog = diskLog;
    layerManager = new LayerManager(diskLog);
    cleaner = new Cleaner(diskLog, layerManager, callTracker);
    backgroundTasks = new BackgroundTasks(diskLog, cleaner, settings);
  }

  /**
   * Opens and recovers the disk. The lease is released when the disk is closed, or if this fails.
   */
  static WritableDisk open(WriterLease lease, DiskSettings settings) throws IOException {
    try {
      RequestChannel.deleteAbandoned(lease);
      LayerManager.registerWithLayers(lease.disk());
      return new WritableDisk(DiskLog.recover(lease, settings), settings);
    } catch (IOException | RuntimeException e) {
      lease.close();
      throw e;
    }
  }

  /** Starts the {@link BackgroundTasks}, and returns this disk. */
  WritableDisk startBackgroundTasks() {
    backgroundTasks.start(request -> WriterRequests.handle(this, request));
    return this;
  }

  @Override
  void checkHealth() throws IOException {
    diskLog.streamer.checkNotFailed();
  }

  boolean hasFailed() {
    return diskLog.streamer.hasFailed();
  }

  @Override
  public boolean isReadOnly() {
    return false;
  }

  @Override
  public DiskStatus stat() throws IOException {
    try (CallTracker.ActiveCall call = callTracker.enter()) {
      diskLog.checkpointIfFilledBeyond(0);
      return new DiskStatus(directory, diskLog.awaitCheckpoint());
    }
  }

  @Override
  public void write(long offset, ByteBuffer from) throws IOException {
    writeOrTrim(offset, from.remaining(), from);
    from.position(from.limit());
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    writeOrTrim(offset, length, null);
  }

  @Override
  public void flush() throws IOException {
    try (CallTracker.ActiveCall call = callTracker.enter()) {
      diskLog.flush();
    }
  }

  @Override
  public void snapshot(String name) throws IOException {
    editSnapshots(
        next -> {
          next.snapshots().checkCanAdd(name);
          return next.withSnapshots(
              next.snapshots().withSnapshot(name, System.currentTimeMillis(), next.root()));
        });
  }

  void deleteSnapshot(String name) throws IOException {
    editSnapshots(
        next -> next.withSnapshots(next.snapshots().withoutSnapshot(next.snapshots().get(name))));
  }

  /**
   * Moves a snapshot's segments into layers for a clone, and returns the clone's first checkpoint.
   */
  Checkpoint shareSnapshot(String snapshot, String cloneUserId) throws IOException {
    callTracker.checkOpen();
    return layerManager.shareSnapshot(snapshot, cloneUserId);
  }

  @Override
  public CleanResult clean(DiskOption... options) throws IOException {
    return cleaner.clean(Cleaner.MANUAL_LIVE_THRESHOLD, DiskOption.MAPREDUCE.isIn(options));
  }

  @Override
  public synchronized void close() throws IOException {
    if (callTracker.close()) {
      try (WriterLease lease = diskLog.lease;
          diskLog) {
        backgroundTasks.stop();
        cleaner.awaitStop();
        diskLog.streamer.checkNotFailed();
        diskLog.checkpointForClose();
      }
    }
  }

  private void writeOrTrim(long offset, long length, @Nullable ByteBuffer data) throws IOException {
    try (CallTracker.ActiveCall call = enter(offset, length)) {
      diskLog.checkpointIfFilledBeyond(MAX_TAIL_FILL);
      diskLog.writeOrTrim(offset, length, data);
      backgroundTasks.checkpointIfDue();
    }
  }

  private void editSnapshots(DiskLog.CheckpointEdit edit) throws IOException {
    try (CallTracker.ActiveCall call = callTracker.enter()) {
      diskLog.checkpoint(edit);
    }
  }
}
