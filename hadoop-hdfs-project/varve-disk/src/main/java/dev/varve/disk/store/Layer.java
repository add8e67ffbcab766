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
  private static final String USER_FILE_SUFFIX = ".user";

  private final DiskDirectory disk;
  private final FileSystem fs;
  private final Path path;

  private Layer(DiskDirectory disk, Path path) {
    this.disk = disk;
    this.fs = disk.fs();
    this.path = path;
  }

  /** Chooses a path for a new layer beside the disk, and writes nothing yet. */
  public static Layer prepare(DiskDirectory disk) {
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
    FileStatus diskStatus = fs.getFileStatus(disk.path());

    try {
      fs.setOwner(path, diskStatus.getOwner(), diskStatus.getGroup());
    } catch (AccessControlException e) {
      // Only a superuser can give a directory away.
      if (!fs.getFileStatus(path).getGroup().equals(diskStatus.getGroup())) {
        fs.setOwner(path, null, diskStatus.getGroup());
      }
    }
    fs.setPermission(path, diskStatus.getPermission());
    addUser(userId(disk));
  }

  public NavigableMap<Integer, Long> listSegments() throws IOException {
    try {
      return DiskDirectory.listSegmentsIn(fs, path);
    } catch (FileNotFoundException e) {
      return new TreeMap<>();
    }
  }

  /**
   * Identifies a user by the disk's id and path, so that a copy of the disk counts as another user.
   */
  public static String userId(DiskDirectory disk) {
    return "%016x,%s".formatted(disk.superblock().id(), disk.path().toUri().getPath());
  }

  /** Registers a user, if the layer still exists. */
  public void addUser(String userId) throws IOException {
    if (!fs.exists(userFile(userId)) && fs.exists(path)) {
      FileOps.write(fs, userFile(userId), (userId + "\n").getBytes(UTF_8));
    }
  }

  public void moveIn(WriterLease lease, int segment) throws IOException {
    lease.checkHeld();
    FileOps.rename(fs, disk.segmentPath(segment), segmentPath(segment));
  }

  public boolean hasOtherUsers() throws IOException {
    String own = userFile(userId(disk)).getName();
    return FileOps.list(fs, path).stream()
        .map(Path::getName)
        .anyMatch(name -> name.endsWith(USER_FILE_SUFFIX) && !name.equals(own));
  }

  /** Moves all segments to the disk, which must be the only user, and removes the layer. */
  public void mergeIntoDisk(WriterLease lease) throws IOException {
    for (int segment : listSegments().keySet()) {
      lease.checkHeld();
      FileOps.rename(fs, segmentPath(segment), disk.segmentPath(segment));
    }
    fs.delete(userFile(userId(disk)), false);
    fs.delete(path, false);
  }

  /** Unregisters the disk, and deletes the layer if no user is left. */
  public void release() throws IOException {
    fs.delete(userFile(userId(disk)), false);
    if (!hasOtherUsers()) {
      fs.delete(path, true);
    }
  }

  Path segmentPath(int number) {
    return DiskDirectory.segmentPathIn(path, number);
  }

  private Path userFile(String userId) {
    return new Path(path, UUID.nameUUIDFromBytes(userId.getBytes(UTF_8)) + USER_FILE_SUFFIX);
  }
}
