package dev.varve.disk.store;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import dev.varve.disk.format.DamageException;
import dev.varve.disk.format.LogAddress;
import java.io.Closeable;
import java.io.EOFException;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.StreamCapabilities;
import org.apache.hadoop.io.IOUtils;

/** Reads segment files, and finds a segment again after it has moved into or out of a layer. */
public final class SegmentFiles implements LogReader, Closeable {
  private static final int MAX_OPEN = 1024;
  private static final int ATTEMPTS = 3;

  private final DiskDirectory disk;
  private final Cache<Integer, FSDataInputStream> streams =
      CacheBuilder.newBuilder()
          .maximumSize(MAX_OPEN)
          .<Integer, FSDataInputStream>removalListener(gone -> IOUtils.closeStream(gone.getValue()))
          .build();
  private final ReadAhead readAhead;
  private volatile Map<Integer, Path> shared = Map.of();

  public SegmentFiles(DiskDirectory disk) {
    this.disk = disk;
    this.readAhead = new ReadAhead(disk.fs(), this::segmentPath);
  }

  @Override
  public void read(long address, ByteBuffer into, ReadMode mode) throws IOException {
    boolean streamed = mode == ReadMode.MAY_SKIP_CHECKSUMS && readAhead.tryRead(address, into);
    if (!streamed && !tryRead(address, into)) {
      reopenAndRead(address, into);
    }
    into.position(into.limit());
  }

  @Override
  public Path segmentPath(int segment) {
    return shared.getOrDefault(segment, disk.segmentPath(segment));
  }

  @Override
  public void close() {
    readAhead.close();
    streams.invalidateAll();
  }

  /**
   * Reads from a cached stream. Returns false on any error, since such a stream also fails when its
   * file has merely grown or moved.
   */
  private boolean tryRead(long address, ByteBuffer into) {
    FSDataInputStream in = streams.getIfPresent(LogAddress.segment(address));
    if (in == null) {
      return false;
    }
    try {
      readFully(in, address, into.duplicate());
      return true;
    } catch (IOException stale) {
      return false;
    }
  }

  private void reopenAndRead(long address, ByteBuffer into) throws IOException {
    int segment = LogAddress.segment(address);
    for (int attempt = 1; attempt <= ATTEMPTS; attempt++) {
      Path file = segmentPath(segment);
      FSDataInputStream in = null;
      try {
        in = disk.fs().open(file);
        readFully(in, address, into.duplicate());
        streams.put(segment, in);
        return;
      } catch (IOException e) {
        IOUtils.closeStream(in);
        if (e instanceof FileNotFoundException) {
          findSharedSegments();
        } else if (e instanceof EOFException) {
          throw new DamageException(file, "it ends too early");
        } else {
          throw new IOException("Cannot read " + file + ": " + e.getMessage(), e);
        }
      }
    }
    List<String> layers = disk.readCheckpoint().layers();
    throw new DamageException(
        segmentPath(segment), "it is missing" + (layers.isEmpty() ? "" : ", also from " + layers));
  }

  private static void readFully(FSDataInputStream in, long address, ByteBuffer into)
      throws IOException {
    if (in.hasCapability(StreamCapabilities.PREADBYTEBUFFER)) {
      in.readFully(LogAddress.offset(address), into);
    } else {
      byte[] bytes = new byte[into.remaining()];
      in.readFully(LogAddress.offset(address), bytes);
      into.put(bytes);
    }
  }

  private synchronized void findSharedSegments() throws IOException {
    Map<Integer, Path> found = new HashMap<>();
    for (String path : disk.readCheckpoint().layers()) {
      Layer layer = Layer.find(disk, path);
      layer.listSegments().keySet().forEach(number -> found.put(number, layer.segmentPath(number)));
    }
    shared = found;
  }
}
