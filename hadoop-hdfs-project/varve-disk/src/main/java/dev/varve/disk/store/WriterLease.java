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
  private final Path own;

  private WriterLease(DiskDirectory disk, FSDataOutputStream lock) {
    this.disk = disk;
    this.fs = disk.fs();
    this.lock = lock;
    this.own = new Path(disk.writers(), WriterName.fresh());
  }

  /** Empty if another writer is alive and force is not set. */
  public static Optional<WriterLease> tryAcquire(DiskDirectory disk, boolean force)
      throws IOException {
    Leases.require(disk.fs());
    Optional<FSDataOutputStream> lock = tryLock(disk);
    if (lock.isEmpty() && (force || writerHasExited(disk))) {
      disk.fs().delete(disk.lock(), false);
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
    return FileOps.list(disk.fs(), disk.writers()).stream()
        .map(directory -> WriterName.of(directory).toString())
        .findAny()
        .orElse("another process");
  }

  public DiskDirectory disk() {
    return disk;
  }

  public boolean isLost() throws IOException {
    return !fs.exists(own);
  }

  public void check() throws IOException {
    if (isLost()) {
      throw new IOException("Another writer has taken over " + disk.path() + ", or it was moved");
    }
  }

  /**
   * Stops earlier writers from appending to the segments numbered {@code first} and up, and returns
   * the numbers of those segments.
   */
  public NavigableSet<Integer> closeSegmentsFrom(int first) throws IOException {
    NavigableSet<Integer> tail = disk.segments().tailMap(first, true).navigableKeySet();
    // A writer closes one segment before it starts the next.
    if (!tail.isEmpty() && !Leases.require(fs).isFileClosed(disk.segment(tail.last()))) {
      revoke(disk.segment(tail.last()));
      sync(disk.segment(tail.last()));
    }
    return tail;
  }

  public FSDataOutputStream createSegment(int number) throws IOException {
    Path draft = DiskDirectory.segmentIn(own, number);
    FSDataOutputStream out = FileOps.create(fs, draft);
    try {
      FileOps.rename(fs, draft, disk.segment(number));
      return out;
    } catch (IOException e) {
      IOUtils.closeStream(out);
      throw e;
    }
  }

  public void deleteSegment(int number) throws IOException {
    Path doomed = DiskDirectory.segmentIn(own, number);
    FileOps.rename(fs, disk.segment(number), doomed);
    fs.delete(doomed, false);
  }

  public void publish(Checkpoint checkpoint) throws IOException {
    place(disk.checkpoint(checkpoint.generation()), checkpoint.encode());
    for (long generation : disk.generations()) {
      if (generation < checkpoint.generation()) {
        fs.delete(disk.checkpoint(generation), false);
      }
    }
  }

  /** Never fails: a lease that cannot be released expires. */
  @Override
  public void close() {
    try {
      // Remove the lock file: the next writer may be another user, who could not append to it.
      FileOps.useAndClose(lock, held -> fs.rename(disk.lock(), inOwnDirectory(disk.lock())));
      fs.delete(own, true);
    } catch (IOException e) {
      LOG.debug("Cannot give back the lease on {}", disk.path(), e);
    }
  }

  private static boolean writerHasExited(DiskDirectory disk) throws IOException {
    List<Path> writers = FileOps.list(disk.fs(), disk.writers());
    return !writers.isEmpty() && writers.stream().allMatch(w -> WriterName.of(w).hasExited());
  }

  /**
   * When the lease was acquired, by the NameNode's clock. Valid only until the writer first uses
   * its private directory.
   */
  long acquiredMillis() throws IOException {
    return fs.getFileStatus(own).getModificationTime();
  }

  /** Writes a file in the writer's private directory, and renames it into place. */
  void place(Path file, byte[] bytes) throws IOException {
    Path draft = inOwnDirectory(file);
    FileOps.write(fs, draft, bytes);
    FileOps.rename(fs, draft, file);
  }

  Path inOwnDirectory(Path file) {
    return new Path(own, file.getName());
  }

  private static Optional<FSDataOutputStream> tryLock(DiskDirectory disk) throws IOException {
    try {
      return Leases.tryTake(disk.fs(), disk.lock());
    } catch (AccessControlException anotherUsers) {
      if (disk.fs().exists(disk.lock())) {
        return Optional.empty();
      }
      throw anotherUsers;
    } catch (FileNotFoundException missing) {
      try {
        return Optional.of(FileOps.create(disk.fs(), disk.lock()));
      } catch (IOException e) {
        if (e instanceof FileAlreadyExistsException || Leases.saysHeld(e)) {
          return Optional.empty();
        }
        throw e;
      }
    }
  }

  private void revoke(Path segment) throws IOException {
    check();
    Leases.revoke(fs, segment);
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
      revoke(segment);
    }
  }

  /**
   * Creates this writer's directory and deletes all others. Two writers that race may fence each
   * other, but cannot both succeed.
   */
  private void fenceOthers() throws IOException {
    fs.mkdirs(own);
    for (Path writer : FileOps.list(fs, disk.writers())) {
      if (!writer.getName().equals(own.getName())) {
        fs.delete(writer, true);
      }
    }
  }
}
