package dev.varve.disk.store;

import dev.varve.disk.format.Checkpoint;
import java.io.Closeable;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.List;
import java.util.NavigableSet;
import java.util.Optional;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.security.AccessControlException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The exclusive right to write to a disk.
 *
 * <p>The HDFS lease on the lock file turns other writers away. A writer that has lost it is fenced
 * in two ways. The next writer recovers the lease on the open segment, which stops appends. And
 * every other change is a rename into or out of the writer's private directory, which the next
 * writer deletes first.
 */
public final class WriterLease implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(WriterLease.class);

  private final DiskDirectory disk;
  private final FileSystem fs;
  private final FSDataOutputStream lock;
  private final Path privateDirectory;

  private WriterLease(DiskDirectory disk, FSDataOutputStream lock) {
    this.disk = disk;
    this.fs = disk.fs();
    this.lock = lock;
    this.privateDirectory = new Path(disk.writersPath(), WriterId.newDirectoryName());
  }

  /** Empty if another writer is alive and force is not set. */
  public static Optional<WriterLease> tryAcquire(DiskDirectory disk, boolean force)
      throws IOException {
    LeaseUtil.requireLeaseSupport(disk.fs());
    Optional<FSDataOutputStream> lock = tryLock(disk);
    if (lock.isEmpty() && (force || writerHasExited(disk))) {
      disk.fs().delete(disk.lockPath(), false);
      lock = tryLock(disk);
    }
    if (lock.isEmpty()) {
      return Optional.empty();
    }
    WriterLease lease = new WriterLease(disk, lock.get());
    try {
      if (!DiskDirectory.open(disk.fs(), disk.path()).superblock().equals(disk.superblock())) {
        // With the old disk's salt, recovery would mistake all of the new disk's records for a torn
        // write.
        throw new IOException(disk.path() + " was replaced by another disk just now");
      }
      lease.fenceOthers();
      return Optional.of(lease);
    } catch (IOException | RuntimeException e) {
      lease.close();
      throw e;
    }
  }

  /** Says who is writing, for messages. */
  public static String holder(DiskDirectory disk) throws IOException {
    return FileOps.list(disk.fs(), disk.writersPath()).stream()
        .map(directory -> WriterId.parse(directory).toString())
        .findAny()
        .orElse("another process");
  }

  public DiskDirectory disk() {
    return disk;
  }

  public boolean isLost() throws IOException {
    return !fs.exists(privateDirectory);
  }

  public void checkHeld() throws IOException {
    if (isLost()) {
      throw new IOException("Another writer has taken over " + disk.path() + ", or it was moved");
    }
  }

  /**
   * Stops earlier writers from appending to the segments numbered {@code first} and up, and returns
   * the numbers of those segments.
   */
  public NavigableSet<Integer> closeSegmentsFrom(int first) throws IOException {
    NavigableSet<Integer> tail = disk.listSegments().tailMap(first, true).navigableKeySet();
    // A writer closes one segment before it starts the next.
    if (!tail.isEmpty()
        && !LeaseUtil.requireLeaseSupport(fs).isFileClosed(disk.segmentPath(tail.last()))) {
      recoverLease(disk.segmentPath(tail.last()));
      sync(disk.segmentPath(tail.last()));
    }
    return tail;
  }

  public FSDataOutputStream createSegment(int number) throws IOException {
    Path draft = DiskDirectory.segmentPathIn(privateDirectory, number);
    FSDataOutputStream out = FileOps.create(fs, draft);
    try {
      FileOps.rename(fs, draft, disk.segmentPath(number));
      return out;
    } catch (IOException e) {
      IOUtils.closeStream(out);
      throw e;
    }
  }

  public void deleteSegment(int number) throws IOException {
    Path renamed = DiskDirectory.segmentPathIn(privateDirectory, number);
    FileOps.rename(fs, disk.segmentPath(number), renamed);
    fs.delete(renamed, false);
  }

  public void publishCheckpoint(Checkpoint checkpoint) throws IOException {
    writeAtomically(disk.checkpointPath(checkpoint.generation()), checkpoint.encode());
    for (long generation : disk.listGenerations()) {
      if (generation < checkpoint.generation()) {
        fs.delete(disk.checkpointPath(generation), false);
      }
    }
  }

  /** Never fails: a lease that cannot be released expires. */
  @Override
  public void close() {
    try {
      // Remove the lock file: the next writer may be another user, who could not append to it.
      FileOps.useAndClose(
          lock, held -> fs.rename(disk.lockPath(), inPrivateDirectory(disk.lockPath())));
      fs.delete(privateDirectory, true);
    } catch (IOException e) {
      LOG.debug("Cannot give back the lease on {}", disk.path(), e);
    }
  }

  private static boolean writerHasExited(DiskDirectory disk) throws IOException {
    List<Path> writers = FileOps.list(disk.fs(), disk.writersPath());
    return !writers.isEmpty() && writers.stream().allMatch(w -> WriterId.parse(w).hasExited());
  }

  /**
   * When the lease was acquired, by the NameNode's clock. Valid only until the writer first uses
   * its private directory.
   */
  long acquiredMillis() throws IOException {
    return fs.getFileStatus(privateDirectory).getModificationTime();
  }

  /** Writes a file in the writer's private directory, and renames it into place. */
  void writeAtomically(Path file, byte[] bytes) throws IOException {
    Path draft = inPrivateDirectory(file);
    FileOps.write(fs, draft, bytes);
    FileOps.rename(fs, draft, file);
  }

  Path inPrivateDirectory(Path file) {
    return new Path(privateDirectory, file.getName());
  }

  private static Optional<FSDataOutputStream> tryLock(DiskDirectory disk) throws IOException {
    try {
      return LeaseUtil.tryAcquire(disk.fs(), disk.lockPath());
    } catch (AccessControlException anotherUsers) {
      if (disk.fs().exists(disk.lockPath())) {
        return Optional.empty();
      }
      throw anotherUsers;
    } catch (FileNotFoundException missing) {
      try {
        return Optional.of(FileOps.create(disk.fs(), disk.lockPath()));
      } catch (IOException e) {
        if (e instanceof FileAlreadyExistsException || LeaseUtil.isLeaseHeldError(e)) {
          return Optional.empty();
        }
        throw e;
      }
    }
  }

  private void recoverLease(Path segment) throws IOException {
    checkHeld();
    LeaseUtil.recoverLease(fs, segment);
  }

  /**
   * Syncs a recovered segment. Lease recovery keeps bytes that were never synced, and the next
   * checkpoint will refer to them.
   */
  private void sync(Path segment) throws IOException {
    try {
      FileOps.useAndClose(fs.append(segment), FSDataOutputStream::hsync);
    } catch (IOException e) {
      // An append wants a full pipeline, but a disk must also open with a DataNode down.
      LOG.warn(
          "Cannot sync {}, so its DataNodes do it in their own time: {}", segment, e.toString());
      recoverLease(segment);
    }
  }

  /**
   * Creates this writer's directory and deletes all others. Two writers that race may fence each
   * other, but cannot both succeed.
   */
  private void fenceOthers() throws IOException {
    fs.mkdirs(privateDirectory);
    for (Path writer : FileOps.list(fs, disk.writersPath())) {
      if (!writer.getName().equals(privateDirectory.getName())) {
        fs.delete(writer, true);
      }
    }
  }
}
