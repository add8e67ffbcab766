package dev.varve.disk;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.format.SnapshotTree;
import dev.varve.disk.format.Superblock;
import dev.varve.disk.index.IndexTree;
import dev.varve.disk.log.LogTail;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.Layer;
import dev.varve.disk.store.ReaderPin;
import dev.varve.disk.store.RequestChannel;
import dev.varve.disk.store.SegmentFiles;
import dev.varve.disk.store.WriterLease;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/**
 * Makes, opens and manages the disks of one file system. Thread-safe.
 *
 * <p>A disk has one writer at a time. Taking, deleting and cloning snapshots, and cleaning, work
 * whether or not the disk is open: they are passed to its writer, wherever that runs. A missing
 * disk or snapshot is a {@link FileNotFoundException}, a name in use a {@link
 * FileAlreadyExistsException}, and a writer in the way a {@link DiskBusyException}.
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public final class Disks {
  public static final int DEFAULT_BLOCK_SIZE = 8 << 10;
  public static final int DEFAULT_SEGMENT_SIZE = 64 << 20;

  /** Each attempt waits a few seconds for the writer to take the request or to close the disk. */
  private static final int REQUEST_ATTEMPTS = 5;

  private static final int USAGE_ATTEMPTS = 3;

  private final FileSystem fs;
  private final DiskSettings settings;

  /** Takes its settings from the file system's configuration, and never closes the file system. */
  public Disks(FileSystem fs) {
    this.fs = fs;
    this.settings = DiskSettings.of(fs.getConf());
  }

  /** Makes a disk of zeros, up to 64 TB, in a directory that is missing or empty. */
  public void create(Path disk, long size) throws IOException {
    create(disk, size, DEFAULT_BLOCK_SIZE, DEFAULT_SEGMENT_SIZE);
  }

  /**
   * Makes a disk with other than the default layout.
   *
   * @param blockSize a power of two from 1 KB to 1 MB; writes of whole half blocks need no read
   * @param segmentSize 64 KB to 1 GB, and at least four blocks
   */
  public void create(Path disk, long size, int blockSize, int segmentSize) throws IOException {
    DiskDirectory.prepare(fs, disk, Superblock.create(size, blockSize, segmentSize))
        .create(Checkpoint.initial(Pointer.EMPTY, 1, List.of()));
  }

  /** Opens a disk as its writer, and recovers it if the last one did not close it. */
  public Disk open(Path disk, DiskOption... options) throws IOException {
    return WritableDisk.open(acquire(DiskDirectory.open(fs, disk), options), settings)
        .startBackgroundTasks();
  }

  /** Opens a snapshot for reading, whether or not the disk has a writer. */
  public Disk openSnapshot(Path disk, String name) throws IOException {
    return ReadOnlyDisk.open(DiskDirectory.open(fs, disk), name, settings);
  }

  /** Describes a disk as of its last checkpoint, which a writer makes every 30 seconds or so. */
  public DiskStatus stat(Path disk) throws IOException {
    DiskDirectory directory = DiskDirectory.open(fs, disk);
    return new DiskStatus(directory, directory.readCheckpoint());
  }

  /** Takes a snapshot, which includes every write that has been acknowledged. */
  public void snapshot(Path disk, String name, DiskOption... options) throws IOException {
    SnapshotTree.checkName(name);
    runOnWriter(DiskDirectory.open(fs, disk), List.of(WriterRequests.SNAPSHOT, name), options);
  }

  /** Deletes a snapshot. Its readers and clones are unharmed; cleaning frees the space. */
  public void deleteSnapshot(Path disk, String name, DiskOption... options) throws IOException {
    runOnWriter(
        openWithSnapshot(disk, name), List.of(WriterRequests.DELETE_SNAPSHOT, name), options);
  }

  /**
   * Replaces the contents of a disk that is not open with a snapshot's, and keeps all snapshots.
   * This does not read the log, so it also rescues a disk whose newer data is damaged.
   */
  public void rollback(Path disk, String name, DiskOption... options) throws IOException {
    DiskDirectory directory = openWithSnapshot(disk, name);
    try (WriterLease lease = acquire(directory, options)) {
      Checkpoint latest = directory.readCheckpoint();
      Pointer root = latest.snapshots().get(name).root();
      lease.publishCheckpoint(
          latest
              .next(root, LogTail.skip(lease, latest.tail()))
              .withSnapshots(new SnapshotTree(latest.snapshots().entries(), name)));
    }
  }

  /**
   * Gives up all writes since the last checkpoint, flushed or not. This is the last resort for a
   * disk that damage keeps from opening.
   */
  public void discardTail(Path disk, DiskOption... options) throws IOException {
    DiskDirectory directory = DiskDirectory.open(fs, disk);
    try (WriterLease lease = acquire(directory, options)) {
      Checkpoint latest = directory.readCheckpoint();
      lease.publishCheckpoint(latest.next(latest.root(), LogTail.skip(lease, latest.tail())));
    }
  }

  /**
   * Makes a new disk from a snapshot without copying data. The segments that the two share move to
   * a directory beside the original, so that either can be removed without harm to the other.
   */
  public void cloneSnapshot(Path disk, String name, Path destination, DiskOption... options)
      throws IOException {
    DiskDirectory origin = openWithSnapshot(disk, name);
    DiskDirectory clone = DiskDirectory.prepare(fs, destination, origin.superblock().forClone());
    // Done first, so that if the destination is refused, no layer lists a clone that does not
    // exist.
    fs.mkdirs(clone.path());
    clone.create(
        WriterRequests.parseShareResult(
            runOnWriter(
                origin, List.of(WriterRequests.SHARE, name, Layer.userId(clone)), options)));
  }

  /** Frees the space of overwritten and trimmed data and of deleted snapshots. */
  public CleanResult clean(Path disk, DiskOption... options) throws IOException {
    List<String> request = List.of(WriterRequests.CLEAN, "" + DiskOption.MAPREDUCE.isIn(options));
    return WriterRequests.parseCleanResult(
        runOnWriter(DiskDirectory.open(fs, disk), request, options));
  }

  /** Counts the live bytes of each segment as of the last checkpoint, in segment order. */
  public List<SegmentUsage> usage(Path disk, DiskOption... options) throws IOException {
    DiskDirectory directory = DiskDirectory.open(fs, disk);
    boolean asJob = DiskOption.MAPREDUCE.isIn(options);
    for (int attempt = 1; ; attempt++) {
      Checkpoint checkpoint = directory.readCheckpoint();
      try (SegmentFiles files = new SegmentFiles(directory)) {
        IndexTree tree = new IndexTree(directory.superblock(), files, settings.indexCacheBytes());
        return SegmentAccounting.listSegments(
            directory,
            checkpoint,
            SegmentAccounting.countUsage(directory, tree, checkpoint, asJob, () -> {}));
      } catch (IOException e) {
        // The writer may have made a new checkpoint and deleted segments that this one needs.
        if (attempt == USAGE_ATTEMPTS || directory.readCheckpoint().equals(checkpoint)) {
          throw e;
        }
      }
    }
  }

  /** Deletes a disk that nobody has open, with its snapshots. Its clones are unharmed. */
  public void delete(Path disk, DiskOption... options) throws IOException {
    DiskDirectory directory = DiskDirectory.open(fs, disk);
    try (WriterLease lease = acquire(directory, options)) {
      ReaderPin.deleteExpired(directory);
      if (!DiskOption.FORCE.isIn(options) && !ReaderPin.roots(directory).isEmpty()) {
        throw new DiskBusyException("A snapshot of " + directory.path() + " is open for reading");
      }
      List<String> layers = directory.readCheckpoint().layers();
      lease.checkHeld();
      fs.delete(directory.path(), true);
      for (String layer : layers) {
        Layer.find(directory, layer).release();
      }
    }
  }

  /**
   * Opens the directory and checks that the snapshot exists. This comes before any forced takeover,
   * so that a misspelt name does not stop the disk's writer.
   */
  private DiskDirectory openWithSnapshot(Path disk, String name) throws IOException {
    DiskDirectory directory = DiskDirectory.open(fs, disk);
    directory.readCheckpoint().snapshots().get(name);
    return directory;
  }

  private static WriterLease acquire(DiskDirectory disk, DiskOption... options) throws IOException {
    Optional<WriterLease> lease = WriterLease.tryAcquire(disk, DiskOption.FORCE.isIn(options));
    if (lease.isEmpty()) {
      throw busy(disk, "");
    }
    return lease.get();
  }

  /**
   * Sends a request to the disk's writer. If there is none, opens the disk and runs the request
   * here.
   */
  private List<String> runOnWriter(DiskDirectory disk, List<String> request, DiskOption... options)
      throws IOException {
    for (int attempt = 0; attempt < REQUEST_ATTEMPTS; attempt++) {
      Optional<WriterLease> lease = WriterLease.tryAcquire(disk, DiskOption.FORCE.isIn(options));
      if (lease.isPresent()) {
        try (WritableDisk open = WritableDisk.open(lease.get(), settings).startBackgroundTasks()) {
          return WriterRequests.run(open, request);
        }
      }
      Optional<List<String>> reply = RequestChannel.send(disk, request);
      if (reply.isPresent() && !reply.get().equals(WriterRequests.CLOSING)) {
        return WriterRequests.unwrapReply(reply.get());
      }
    }
    throw busy(disk, ", which does not answer");
  }

  private static DiskBusyException busy(DiskDirectory disk, String detail) throws IOException {
    return new DiskBusyException(
        disk.path() + " is open for writing by " + WriterLease.holder(disk) + detail);
  }
}
