package dev.varve.disk;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.format.SnapshotTree;
import dev.varve.disk.index.IndexTree;
import dev.varve.disk.index.PageMap;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.ReaderPin;
import dev.varve.disk.store.SegmentFiles;
import java.io.Closeable;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.apache.hadoop.io.IOUtils;

/** A snapshot, open for reading. It stays readable even if it is deleted meanwhile. */
final class ReadOnlyDisk extends AbstractDisk {
  private final String name;
  private final Pointer root;
  private final SegmentFiles files;
  private final Closeable pin;

  private ReadOnlyDisk(
      DiskDirectory disk,
      SnapshotTree.Entry snapshot,
      IndexTree tree,
      SegmentFiles files,
      Closeable pin) {
    super(disk, new PageMap(tree, snapshot.root()), files);
    this.name = snapshot.name();
    this.root = snapshot.root();
    this.files = files;
    this.pin = pin;
  }

  static ReadOnlyDisk open(DiskDirectory disk, String name, DiskSettings settings)
      throws IOException {
    SnapshotTree.Entry snapshot = disk.readCheckpoint().snapshots().get(name);
    Closeable pin = ReaderPin.create(disk, snapshot.root());
    try {
      // Check again now that the pin exists. If the snapshot is still there, a cleaner that did not
      // see the pin has seen the snapshot, and keeps its data.
      if (!disk.readCheckpoint().snapshots().get(name).root().equals(snapshot.root())) {
        throw new FileNotFoundException("The snapshot " + name + " was replaced just now");
      }
    } catch (IOException e) {
      IOUtils.closeStream(pin);
      throw e;
    }
    SegmentFiles files = new SegmentFiles(disk);
    IndexTree tree = new IndexTree(disk.superblock(), files, settings.indexCacheBytes());
    return new ReadOnlyDisk(disk, snapshot, tree, files, pin);
  }

  @Override
  void checkHealth() {
    // A snapshot cannot go stale.
  }

  @Override
  public boolean isReadOnly() {
    return true;
  }

  @Override
  public DiskStatus stat() throws IOException {
    callTracker.checkOpen();
    Checkpoint latest = directory.readCheckpoint();
    return new DiskStatus(directory, latest.next(root, latest.tail()));
  }

  @Override
  public void write(long offset, ByteBuffer from) throws IOException {
    throw readOnly();
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    throw readOnly();
  }

  @Override
  public void flush() throws IOException {
    callTracker.checkOpen();
  }

  @Override
  public void snapshot(String newName) throws IOException {
    throw readOnly();
  }

  @Override
  public CleanResult clean(DiskOption... options) throws IOException {
    throw readOnly();
  }

  @Override
  public void close() throws IOException {
    if (callTracker.close()) {
      files.close();
      pin.close();
    }
  }

  private IOException readOnly() {
    return new IOException("The snapshot " + name + " of " + directory.path() + " is read-only");
  }
}
