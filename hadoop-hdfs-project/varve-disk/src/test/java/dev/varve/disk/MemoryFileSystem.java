package dev.varve.disk;

import com.google.common.primitives.Bytes;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.OutputStream;
import java.net.URI;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.TreeMap;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FSInputStream;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.LeaseRecoverable;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.PathIsNotEmptyDirectoryException;
import org.apache.hadoop.fs.Syncable;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.AlreadyBeingCreatedException;
import org.apache.hadoop.util.Progressable;

/**
 * A client of an HDFS in memory, fast enough for thousands of crashes. Recovering a lease acts as a
 * power cut would: it keeps a random part of what was not synced.
 */
public final class MemoryFileSystem extends FileSystem implements LeaseRecoverable {
  private static final class Inode {
    byte[] bytes;
    int length;
    int synced;
    Object writer;
    long bytesRead;
  }

  private final NavigableMap<String, Inode> inodes;
  private final Random random;

  public MemoryFileSystem(long seed) {
    this(new TreeMap<>(Map.of("/", new Inode())), new Random(seed), new Configuration(false));
  }

  private MemoryFileSystem(NavigableMap<String, Inode> inodes, Random random, Configuration conf) {
    this.inodes = inodes;
    this.random = random;
    setConf(conf);
  }

  MemoryFileSystem anotherClient() {
    return new MemoryFileSystem(inodes, random, getConf());
  }

  /** Loses all that was not synced, also of files that lease recovery has closed. */
  void cutPower() {
    synchronized (inodes) {
      for (Inode inode : inodes.values()) {
        inode.length = inode.synced;
        inode.writer = null;
      }
    }
  }

  /** How much has been read of the files that exist now. */
  long bytesRead() {
    synchronized (inodes) {
      return inodes.values().stream().mapToLong(inode -> inode.bytesRead).sum();
    }
  }

  @Override
  public URI getUri() {
    return URI.create("memory:///");
  }

  @Override
  public FSDataInputStream open(Path path, int bufferSize) throws IOException {
    synchronized (inodes) {
      Inode inode = getInode(path);
      return new FSDataInputStream(new Input(path, inode, inode.length));
    }
  }

  @Override
  public FSDataOutputStream create(
      Path path,
      FsPermission mode,
      boolean overwrite,
      int buffer,
      short copies,
      long block,
      Progressable progress)
      throws IOException {
    synchronized (inodes) {
      mkdirs(path.getParent());
      if (overwrite) {
        delete(path, false);
      }
      return createNonRecursive(
          path, mode, EnumSet.of(CreateFlag.CREATE), buffer, copies, block, progress);
    }
  }

  @Override
  public FSDataOutputStream createNonRecursive(
      Path path,
      FsPermission mode,
      EnumSet<CreateFlag> flags,
      int buffer,
      short copies,
      long block,
      Progressable progress)
      throws IOException {
    synchronized (inodes) {
      getInode(path.getParent());
      Inode inode = new Inode();
      inode.bytes = new byte[0];
      if (inodes.putIfAbsent(key(path), inode) != null) {
        throw new FileAlreadyExistsException(path.toString());
      }
      return append(path);
    }
  }

  @Override
  public FSDataOutputStream append(Path path, int buffer, Progressable progress)
      throws IOException {
    synchronized (inodes) {
      Inode inode = getInode(path);
      if (inode.writer != null) {
        throw new AlreadyBeingCreatedException(path.toString());
      }
      return new FSDataOutputStream(new Output(inode), null);
    }
  }

  @Override
  public boolean recoverLease(Path path) throws IOException {
    synchronized (inodes) {
      Inode inode = getInode(path);
      if (inode.writer != null) {
        inode.writer = null;
        inode.length =
            random.nextBoolean() ? inode.length : random.nextInt(inode.synced, inode.length + 1);
      }
      return true;
    }
  }

  @Override
  public boolean isFileClosed(Path path) throws IOException {
    synchronized (inodes) {
      return getInode(path).writer == null;
    }
  }

  @Override
  public boolean rename(Path from, Path to) {
    synchronized (inodes) {
      if (!inodes.containsKey(key(from))
          || inodes.containsKey(key(to))
          || !inodes.containsKey(key(to.getParent()))) {
        return false;
      }
      inodes.put(key(to), inodes.remove(key(from)));
      for (String name : List.copyOf(below(from).keySet())) {
        inodes.put(key(to) + name.substring(key(from).length()), inodes.remove(name));
      }
      return true;
    }
  }

  @Override
  public boolean delete(Path path, boolean recursive) throws IOException {
    synchronized (inodes) {
      if (!recursive && !below(path).isEmpty()) {
        throw new PathIsNotEmptyDirectoryException(path.toString());
      }
      below(path).clear();
      return inodes.remove(key(path)) != null;
    }
  }

  @Override
  public FileStatus[] listStatus(Path path) throws IOException {
    synchronized (inodes) {
      List<FileStatus> children = new ArrayList<>();
      for (String name : getInode(path).bytes == null ? below(path).keySet() : Set.of(key(path))) {
        if (name.indexOf('/', key(path).length() + 1) < 0) {
          children.add(getFileStatus(new Path(name)));
        }
      }
      return children.toArray(FileStatus[]::new);
    }
  }

  @Override
  public FileStatus getFileStatus(Path path) throws IOException {
    synchronized (inodes) {
      Inode inode = getInode(path);
      return new FileStatus(inode.length, inode.bytes == null, 1, 1 << 27, 0, makeQualified(path));
    }
  }

  @Override
  public boolean mkdirs(Path path, FsPermission mode) {
    synchronized (inodes) {
      for (Path above = path; above != null; above = above.getParent()) {
        inodes.putIfAbsent(key(above), new Inode());
      }
      return true;
    }
  }

  @Override
  public void setWorkingDirectory(Path path) {
    throw new UnsupportedOperationException();
  }

  @Override
  public Path getWorkingDirectory() {
    return new Path("/");
  }

  private Inode getInode(Path path) throws FileNotFoundException {
    return Optional.ofNullable(inodes.get(key(path)))
        .orElseThrow(() -> new FileNotFoundException(key(path)));
  }

  private Map<String, Inode> below(Path path) {
    String prefix = path.isRoot() ? "/" : key(path) + "/";
    return inodes.subMap(prefix, false, prefix + Character.MAX_VALUE, false);
  }

  private static String key(Path path) {
    return path.toUri().getPath();
  }

  private final class Output extends OutputStream implements Syncable {
    private final Inode inode;

    Output(Inode inode) {
      this.inode = inode;
      inode.writer = this;
    }

    @Override
    public void write(int value) throws IOException {
      write(new byte[] {(byte) value});
    }

    @Override
    public void write(byte[] bytes, int start, int length) throws IOException {
      synchronized (inodes) {
        hflush();
        inode.bytes = Bytes.ensureCapacity(inode.bytes, inode.length + length, inode.length);
        System.arraycopy(bytes, start, inode.bytes, inode.length, length);
        inode.length += length;
      }
    }

    @Override
    public void hflush() throws IOException {
      synchronized (inodes) {
        if (inode.writer != this) {
          throw new IOException("The lease is lost");
        }
      }
    }

    @Override
    public void hsync() throws IOException {
      synchronized (inodes) {
        hflush();
        inode.synced = inode.length;
      }
    }

    @Override
    public void close() throws IOException {
      synchronized (inodes) {
        hsync();
        inode.writer = null;
      }
    }
  }

  /** Sees the length that the file had when it was opened, and fails once the file has gone. */
  private final class Input extends FSInputStream {
    private final Path path;
    private final Inode inode;
    private final int length;
    private int position;

    Input(Path path, Inode inode, int length) {
      this.path = path;
      this.inode = inode;
      this.length = length;
    }

    @Override
    public int read(long at, byte[] into, int start, int wanted) throws IOException {
      synchronized (inodes) {
        if (getInode(path) != inode) {
          throw new FileNotFoundException(key(path));
        }
        int count = (int) Math.min(wanted, length - at);
        if (count <= 0) {
          return wanted == 0 ? 0 : -1;
        }
        System.arraycopy(inode.bytes, (int) at, into, start, count);
        inode.bytesRead += count;
        return count;
      }
    }

    @Override
    public int read(byte[] into, int start, int wanted) throws IOException {
      int count = read(position, into, start, wanted);
      position += Math.max(count, 0);
      return count;
    }

    @Override
    public int read() throws IOException {
      byte[] one = new byte[1];
      return read(one, 0, 1) < 0 ? -1 : Byte.toUnsignedInt(one[0]);
    }

    @Override
    public void seek(long to) {
      position = (int) to;
    }

    @Override
    public long getPos() {
      return position;
    }

    @Override
    public boolean seekToNewSource(long to) {
      return false;
    }
  }
}
