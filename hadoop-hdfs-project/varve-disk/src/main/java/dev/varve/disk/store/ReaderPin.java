package dev.varve.disk.store;

import dev.varve.disk.format.Pointer;
import java.io.Closeable;
import java.io.IOException;
import java.util.Set;
import java.util.UUID;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.LeaseRecoverable;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.security.AccessControlException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Stops the cleaner from deleting the data of a snapshot that is open for reading. A pin is an
 * empty file, named after the snapshot's index root, on which the reader holds a lease.
 */
public final class ReaderPin implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(ReaderPin.class);
  private static final Pattern NAME = Pattern.compile("([0-9a-f]{48}),.*");

  private final FileSystem fs;
  private final Path file;
  private final FSDataOutputStream lease;

  private ReaderPin(FileSystem fs, Path file) throws IOException {
    this.fs = fs;
    this.file = file;
    this.lease = FileOps.create(fs, file);
  }

  /**
   * Pins an index root. A user without write access gets no pin, and is safe only while the
   * snapshot exists.
   */
  public static Closeable create(DiskDirectory disk, Pointer root) throws IOException {
    if (disk.fs() instanceof LeaseRecoverable) {
      try {
        // Some ways of copying a disk drop its empty directories.
        disk.fs().mkdirs(disk.readersPath());
        return new ReaderPin(
            disk.fs(), new Path(disk.readersPath(), root.toHex() + "," + UUID.randomUUID()));
      } catch (AccessControlException e) {
        LOG.info("Reading {} without write access: keep the snapshot meanwhile", disk.path());
      }
    }
    return () -> {};
  }

  /** The roots of all pins, whether or not their readers are alive. */
  public static Set<Pointer> roots(DiskDirectory disk) throws IOException {
    return FileOps.list(disk.fs(), disk.readersPath()).stream()
        .map(pin -> NAME.matcher(pin.getName()))
        .filter(Matcher::matches)
        .map(name -> Pointer.fromHex(name.group(1)))
        .collect(Collectors.toSet());
  }

  /** Removes the pins whose leases have run out. */
  public static void deleteExpired(DiskDirectory disk) throws IOException {
    for (Path pin : FileOps.list(disk.fs(), disk.readersPath())) {
      try {
        if (!LeaseUtil.isHeld(disk.fs(), pin)) {
          disk.fs().delete(pin, false);
        }
      } catch (AccessControlException e) {
        LOG.debug("Keeping another user's pin {}", pin, e);
      }
    }
  }

  @Override
  public void close() throws IOException {
    IOUtils.closeStream(lease);
    fs.delete(file, false);
  }
}
