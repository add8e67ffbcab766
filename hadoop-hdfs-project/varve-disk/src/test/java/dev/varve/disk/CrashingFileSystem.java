package dev.varve.disk;

import java.io.IOException;
import java.io.OutputStream;
import java.util.EnumSet;
import java.util.Random;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.FilterFileSystem;
import org.apache.hadoop.fs.LeaseRecoverable;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.Syncable;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.util.Progressable;

/** The file system of a simulated process, which can crash at any step, even inside a write. */
final class CrashingFileSystem extends FilterFileSystem implements LeaseRecoverable {
  private final AtomicLong stepsLeft = new AtomicLong(Long.MAX_VALUE);
  private final Random random;

  CrashingFileSystem(FileSystem fs, long seed) {
    super(fs);
    this.random = new Random(seed);
  }

  void crashAfter(int steps) {
    stepsLeft.accumulateAndGet(steps, Math::min);
  }

  boolean hasCrashed() {
    return stepsLeft.get() <= 0;
  }

  /** Ends the process, without giving back any lease. */
  void abort() throws IOException {
    crashAfter(0);
    if (fs instanceof DistributedFileSystem hdfs) {
      hdfs.getClient().closeAllFilesBeingWritten(true);
    }
    fs.close();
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
    step();
    return crashing(fs.createNonRecursive(path, mode, flags, buffer, copies, block, progress));
  }

  @Override
  public FSDataOutputStream append(Path path, int buffer, Progressable progress)
      throws IOException {
    step();
    return crashing(fs.append(path, buffer, progress));
  }

  @Override
  public boolean rename(Path from, Path to) throws IOException {
    step();
    return fs.rename(from, to);
  }

  @Override
  public boolean delete(Path path, boolean recursive) throws IOException {
    step();
    return fs.delete(path, recursive);
  }

  @Override
  public boolean mkdirs(Path path) throws IOException {
    step();
    return fs.mkdirs(path);
  }

  @Override
  public boolean recoverLease(Path path) throws IOException {
    step();
    return ((LeaseRecoverable) fs).recoverLease(path);
  }

  @Override
  public boolean isFileClosed(Path path) throws IOException {
    return ((LeaseRecoverable) fs).isFileClosed(path);
  }

  private void step() throws IOException {
    if (stepsLeft.decrementAndGet() <= 0) {
      throw new IOException("Killed");
    }
  }

  private FSDataOutputStream crashing(FSDataOutputStream out) {
    return new FSDataOutputStream(new Output(out), null);
  }

  private final class Output extends OutputStream implements Syncable {
    private final FSDataOutputStream out;
    private boolean closed;
    private IOException failure;

    Output(FSDataOutputStream out) {
      this.out = out;
    }

    @Override
    public void write(int value) throws IOException {
      write(new byte[] {(byte) value});
    }

    @Override
    public void write(byte[] bytes, int start, int length) throws IOException {
      int half = random.nextInt(length + 1);
      step();
      out.write(bytes, start, half);
      if (stepsLeft.get() == 1) {
        out.hflush();
      }
      step();
      out.write(bytes, start + half, length - half);
    }

    @Override
    public void hflush() throws IOException {
      step();
      out.hflush();
    }

    @Override
    public void hsync() throws IOException {
      step();
      out.hsync();
    }

    @Override
    public void close() throws IOException {
      if (!closed) {
        closed = true;
        step();
        out.close();
      }
    }

    /** A broken stream of HDFS can throw the very same exception again. */
    private void step() throws IOException {
      try {
        CrashingFileSystem.this.step();
      } catch (IOException e) {
        failure = failure == null ? e : failure;
        throw failure;
      }
    }
  }
}
