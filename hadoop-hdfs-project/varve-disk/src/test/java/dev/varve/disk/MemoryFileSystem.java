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
  private static final class Node {
    byte[] bytes;
    int length;
    int synced;
    Object writer;
    long bytesRead;
  }

  private final NavigableMap<String, Node> nodes;
  private final Random random;

  public MemoryFileSystem(long seed) {
    this(new TreeMap<>(Map.of("/", new Node())), new Random(seed), new Configuration(false));
  }

  private MemoryFileSystem(NavigableMap<String, Node> nodes, Random random, Configuration conf) {
    this.nodes = nodes;
    this.random = random;
    setConf(conf);
  }

  MemoryFileSystem anotherClient() {
    return new MemoryFileSystem(nodes, random, getConf());
  }

  /** Loses all that was not synced, also of files that lease recovery has closed. */
  void cutPower() {
    synchronized (nodes) {
      for (Node node : nodes.values()) {
        node.length = node.synced;
        node.writer = null;
      }
    }
  }

  /** How much has been read of the files that exist now. */
  long bytesRead() {
    synchronized (nodes) {
      return nodes.values().stream().mapToLong(node -> node.bytesRead).sum();
    }
  }

  @Override
  public URI getUri() {
    return URI.create("memory:///");
  }

  @Override
  public FSDataInputStream open(Path path, int bufferSize) throws IOException {
    synchronized (nodes) {
      Node node = node(path);
      return new FSDataInputStream(new Input(path, node, node.length));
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
    synchronized (nodes) {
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
    synchronized (nodes) {
      node(path.getParent());
      Node node = new Node();
      node.bytes = new byte[0];
      if (nodes.putIfAbsent(key(path), node) != null) {
        throw new FileAlreadyExistsException(path.toString());
      }
      return append(path);
    }
  }

  @Override
  public FSDataOutputStream append(Path path, int buffer, Progressable progress)
      throws IOException {
    synchronized (nodes) {
      Node node = node(path);
      if (node.writer != null) {
        throw new AlreadyBeingCreatedException(path.toString());
      }
      return new FSDataOutputStream(new Output(node), null);
    }
  }

  @Override
  public boolean recoverLease(Path path) throws IOException {
    synchronized (nodes) {
      Node node = node(path);
      if (node.writer != null) {
        node.writer = null;
        node.length =
            random.nextBoolean() ? node.length : random.nextInt(node.synced, node.length + 1);
      }
      return true;
    }
  }

  @Override
  public boolean isFileClosed(Path path) throws IOException {
    synchronized (nodes) {
      return node(path).writer == null;
    }
  }

  @Override
  public boolean rename(Path from, Path to) {
    synchronized (nodes) {
      if (!nodes.containsKey(key(from))
          || nodes.containsKey(key(to))
          || !nodes.containsKey(key(to.getParent()))) {
        return false;
      }
      nodes.put(key(to), nodes.remove(key(from)));
      for (String name : List.copyOf(below(from).keySet())) {
        nodes.put(key(to) + name.substring(key(from).length()), nodes.remove(name));
      }
      return true;
    }
  }

  @Override
  public boolean delete(Path path, boolean recursive) throws IOException {
    synchronized (nodes) {
      if (!recursive && !below(path).isEmpty()) {
        throw new PathIsNotEmptyDirectoryException(path.toString());
      }
      below(path).clear();
      return nodes.remove(key(path)) != null;
    }
  }

  @Override
  public FileStatus[] listStatus(Path path) throws IOException {
    synchronized (nodes) {
      List<FileStatus> children = new ArrayList<>();
      for (String name : node(path).bytes == null ? below(path).keySet() : Set.of(key(path))) {
        if (name.indexOf('/', key(path).length() + 1) < 0) {
          children.add(getFileStatus(new Path(name)));
        }
      }
      return children.toArray(FileStatus[]::new);
    }
  }

  @Override
  public FileStatus getFileStatus(Path path) throws IOException {
    synchronized (nodes) {
      Node node = node(path);
      return new FileStatus(node.length, node.bytes == null, 1, 1 << 27, 0, makeQualified(path));
    }
  }

  @Override
  public boolean mkdirs(Path path, FsPermission mode) {
    synchronized (nodes) {
      for (Path above = path; above != null; above = above.getParent()) {
        nodes.putIfAbsent(key(above), new Node());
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

  private Node node(Path path) throws FileNotFoundException {
    return Optional.ofNullable(nodes.get(key(path)))
        .orElseThrow(() -> new FileNotFoundException(key(path)));
  }

  private Map<String, Node> below(Path path) {
    String prefix = path.isRoot() ? "/" : key(path) + "/";
    return nodes.subMap(prefix, false, prefix + Character.MAX_VALUE, false);
  }

  private static String key(Path path) {
    return path.toUri().getPath();
  }

  private final class Output extends OutputStream implements Syncable {
    private final Node node;

    Output(Node node) {
      this.node = node;
      node.writer = this;
    }

    @Override
    public void write(int value) throws IOException {
      write(new byte[] {(byte) value});
    }

    @Override
    public void write(byte[] bytes, int start, int length) throws IOException {
      synchronized (nodes) {
        hflush();
        node.bytes = Bytes.ensureCapacity(node.bytes, node.length + length, node.length);
        System.arraycopy(bytes, start, node.bytes, node.length, length);
        node.length += length;
      }
    }

    @Override
    public void hflush() throws IOException {
      synchronized (nodes) {
        if (node.writer != this) {
          throw new IOException("The lease is lost");
        }
      }
    }

    @Override
    public void hsync() throws IOException {
      synchronized (nodes) {
        hflush();
        node.synced = node.length;
      }
    }

    @Override
    public void close() throws IOException {
      synchronized (nodes) {
        hsync();
        node.writer = null;
      }
    }
  }

  /** Sees the length that the file had when it was opened, and fails once the file has gone. */
  private final class Input extends FSInputStream {
    private final Path path;
    private final Node node;
    private final int length;
    private int position;

    Input(Path path, Node node, int length) {
      this.path = path;
      this.node = node;
      this.length = length;
    }

    @Override
    public int read(long at, byte[] into, int start, int wanted) throws IOException {
      synchronized (nodes) {
        if (node(path) != node) {
          throw new FileNotFoundException(key(path));
        }
        int count = (int) Math.min(wanted, length - at);
        if (count <= 0) {
          return wanted == 0 ? 0 : -1;
        }
        System.arraycopy(node.bytes, (int) at, into, start, count);
        node.bytesRead += count;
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
