package dev.varve.disk.store;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.UUID;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.security.AccessControlException;

/**
 * A directory of segments that a disk shares with its clones. It lies outside their directories, so
 * that removing one disk, by whatever means, cannot harm the rest. Each disk registers with a
 * {@code .user} file in the layer, and the last user moves the segments into its own directory.
 */
public final class Layer {
  private static final String MARK_SUFFIX = ".user";

  private final DiskDirectory disk;
  private final FileSystem fs;
  private final Path path;

  private Layer(DiskDirectory disk, Path path) {
    this.disk = disk;
    this.fs = disk.fs();
    this.path = path;
  }

  /** Chooses a path for a new layer beside the disk, and writes nothing yet. */
  public static Layer plan(DiskDirectory disk) {
    return new Layer(disk, new Path(disk.path().getParent(), ".disk-layer-" + UUID.randomUUID()));
  }

  /** Looks beside the disk first, so that a directory of disks can be moved or copied whole. */
  public static Layer find(DiskDirectory disk, String recordedPath) throws IOException {
    Path recorded = disk.fs().makeQualified(new Path(null, null, recordedPath));
    Path beside = new Path(disk.path().getParent(), recorded.getName());
    return new Layer(disk, beside.equals(recorded) || disk.fs().exists(beside) ? beside : recorded);
  }

  public String recordedPath() {
    return path.toUri().getPath();
  }

  /**
   * Creates the directory with the disk's permissions, group and, if allowed, owner, and registers
   * the disk as a user.
   */
  public void create() throws IOException {
    fs.mkdirs(path);
    FileStatus model = fs.getFileStatus(disk.path());

    try {
      fs.setOwner(path, model.getOwner(), model.getGroup());
    } catch (AccessControlException e) {
      // Only a superuser can give a directory away.
      if (!fs.getFileStatus(path).getGroup().equals(model.getGroup())) {
        fs.setOwner(path, null, model.getGroup());
      }
    }
    fs.setPermission(path, model.getPermission());
    mark(markOf(disk));
  }

  public NavigableMap<Integer, Long> segments() throws IOException {
    try {
      return DiskDirectory.segmentsIn(fs, path);
    } catch (FileNotFoundException e) {
      return new TreeMap<>();
    }
  }

  /**
   * Identifies a user by the disk's id and path, so that a copy of the disk counts as another user.
   */
  public static String markOf(DiskDirectory disk) {
    return "%016x,%s".formatted(disk.superblock().id(), disk.path().toUri().getPath());
  }

  /** Registers a user, if the layer still exists. */
  public void mark(String mark) throws IOException {
    if (!fs.exists(markFile(mark)) && fs.exists(path)) {
      FileOps.write(fs, markFile(mark), (mark + "\n").getBytes(UTF_8));
    }
  }

  public void moveIn(WriterLease lease, int segment) throws IOException {
    lease.check();
    FileOps.rename(fs, disk.segment(segment), segment(segment));
  }

  public boolean hasOtherUsers() throws IOException {
    String own = markFile(markOf(disk)).getName();
    return FileOps.list(fs, path).stream()
        .map(Path::getName)
        .anyMatch(name -> name.endsWith(MARK_SUFFIX) && !name.equals(own));
  }

  /** Moves all segments to the disk, which must be the only user, and removes the layer. */
  public void dissolve(WriterLease lease) throws IOException {
    for (int segment : segments().keySet()) {
      lease.check();
      FileOps.rename(fs, segment(segment), disk.segment(segment));
    }
    fs.delete(markFile(markOf(disk)), false);
    fs.delete(path, false);
  }

  /** Unregisters the disk, and deletes the layer if no user is left. */
  public void leave() throws IOException {
    fs.delete(markFile(markOf(disk)), false);
    if (!hasOtherUsers()) {
      fs.delete(path, true);
    }
  }

  Path segment(int number) {
    return DiskDirectory.segmentIn(path, number);
  }

  private Path markFile(String mark) {
    return new Path(path, UUID.nameUUIDFromBytes(mark.getBytes(UTF_8)) + MARK_SUFFIX);
  }
}
