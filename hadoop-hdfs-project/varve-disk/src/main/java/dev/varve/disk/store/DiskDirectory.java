package dev.varve.disk.store;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.primitives.Ints;
import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.DamageException;
import dev.varve.disk.format.Superblock;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.Collections;
import java.util.List;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.RemoteIterator;

/** A disk's directory in HDFS, and the layout of the files in it. */
public record DiskDirectory(FileSystem fs, Path path, Superblock superblock) {
  private static final String SUPERBLOCK = "superblock";
  private static final Pattern SEGMENT = Pattern.compile("([1-9][0-9]{0,9})\\.seg");
  private static final Pattern CHECKPOINT = Pattern.compile("([1-9][0-9]{0,17})\\.ckpt");
  private static final int CHECKPOINT_ATTEMPTS = 20;

  public static DiskDirectory open(FileSystem fs, Path path) throws IOException {
    Path qualified = fs.makeQualified(path);
    Path file = new Path(qualified, SUPERBLOCK);
    if (!fs.getFileStatus(qualified).isDirectory() || !fs.exists(file)) {
      throw new FileNotFoundException(qualified + " is not a disk: it has no superblock");
    }
    return new DiskDirectory(fs, qualified, Superblock.decode(file, FileOps.read(fs, file)));
  }

  /** Checks that a new disk can go to a path, and writes nothing yet. */
  public static DiskDirectory prepare(FileSystem fs, Path path, Superblock superblock)
      throws IOException {
    LeaseUtil.requireLeaseSupport(fs);
    Path qualified = fs.makeQualified(path);
    checkArgument(!qualified.isRoot(), "The root directory cannot be a disk");
    // Listing a file returns the file.
    if (!FileOps.list(fs, qualified).isEmpty()) {
      throw new FileAlreadyExistsException(qualified + " already exists");
    }
    for (Path above = qualified.getParent(); above != null; above = above.getParent()) {
      if (fs.exists(new Path(above, SUPERBLOCK))) {
        throw new IOException(qualified + " would be inside the disk " + above);
      }
    }
    return new DiskDirectory(fs, qualified, superblock);
  }

  /**
   * Creates the disk's files. If two callers race, one fails to create the checkpoint file. The
   * superblock is written last, since it marks the directory as a disk.
   */
  public void create(Checkpoint first) throws IOException {
    for (Path directory :
        List.of(checkpointsPath(), writersPath(), readersPath(), requestsPath())) {
      fs.mkdirs(directory);
    }
    FileOps.write(fs, checkpointPath(first.generation()), first.encode());
    FileOps.write(fs, new Path(path, SUPERBLOCK), superblock.encode());
  }

  public Checkpoint readCheckpoint() throws IOException {
    for (int attempt = 1; ; attempt++) {
      List<Long> generations = listGenerations();
      if (generations.isEmpty()) {
        throw new DamageException(path, "it has no checkpoint");
      }
      Path file = checkpointPath(Collections.max(generations));
      try {
        return Checkpoint.decode(file, FileOps.read(fs, file));
      } catch (IOException e) {
        boolean replaced = !fs.exists(file);
        if (!replaced || attempt == CHECKPOINT_ATTEMPTS) {
          throw e;
        }
      }
    }
  }

  /** The lengths of the segments that this disk alone owns, by number. */
  public NavigableMap<Integer, Long> listSegments() throws IOException {
    return listSegmentsIn(fs, path);
  }

  public Path segmentPath(int number) {
    return segmentPathIn(path, number);
  }

  static Path segmentPathIn(Path directory, int number) {
    return new Path(directory, number + ".seg");
  }

  static NavigableMap<Integer, Long> listSegmentsIn(FileSystem fs, Path directory)
      throws IOException {
    NavigableMap<Integer, Long> lengths = new TreeMap<>();
    RemoteIterator<FileStatus> files = fs.listStatusIterator(directory);
    while (files.hasNext()) {
      FileStatus file = files.next();
      Matcher name = SEGMENT.matcher(file.getPath().getName());
      Integer number = name.matches() ? Ints.tryParse(name.group(1)) : null;
      if (number != null) {
        lengths.put(number, file.getLen());
      }
    }
    return lengths;
  }

  List<Long> listGenerations() throws IOException {
    return FileOps.list(fs, checkpointsPath()).stream()
        .map(file -> CHECKPOINT.matcher(file.getName()))
        .filter(Matcher::matches)
        .map(name -> Long.valueOf(name.group(1)))
        .toList();
  }

  Path checkpointPath(long generation) {
    return new Path(checkpointsPath(), generation + ".ckpt");
  }

  Path lockPath() {
    return new Path(path, "lock");
  }

  Path writersPath() {
    return new Path(path, "writers");
  }

  Path readersPath() {
    return new Path(path, "readers");
  }

  Path requestsPath() {
    return new Path(path, "requests");
  }

  private Path checkpointsPath() {
    return new Path(path, "checkpoints");
  }
}
