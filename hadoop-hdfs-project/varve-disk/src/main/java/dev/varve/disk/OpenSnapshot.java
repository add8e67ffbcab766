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
final class OpenSnapshot extends OpenDisk {
  private final String name;
  private final Pointer root;
  private final SegmentFiles files;
  private final Closeable pin;

  private OpenSnapshot(
      DiskDirectory disk,
      SnapshotTree.Node node,
      IndexTree tree,
      SegmentFiles files,
      Closeable pin) {
    super(disk, new PageMap(tree, node.root()), files);
    this.name = node.name();
    this.root = node.root();
    this.files = files;
    this.pin = pin;
  }

  static OpenSnapshot open(DiskDirectory disk, String name, Settings settings) throws IOException {
    SnapshotTree.Node node = disk.readCheckpoint().snapshots().get(name);
    Closeable pin = ReaderPin.place(disk, node.root());
    try {
      // Check again now that the pin exists. If the snapshot is still there, a cleaner that did not
      // see the pin has seen the snapshot, and keeps its data.
      if (!disk.readCheckpoint().snapshots().get(name).root().equals(node.root())) {
        throw new FileNotFoundException("The snapshot " + name + " was replaced just now");
      }
    } catch (IOException e) {
      IOUtils.closeStream(pin);
      throw e;
    }
    SegmentFiles files = new SegmentFiles(disk);
    IndexTree tree = new IndexTree(disk.superblock(), files, settings.indexCacheBytes());
    return new OpenSnapshot(disk, node, tree, files, pin);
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
    gate.checkOpen();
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
    gate.checkOpen();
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
    if (gate.close()) {
      files.close();
      pin.close();
    }
  }

  private IOException readOnly() {
    return new IOException("The snapshot " + name + " of " + directory.path() + " is read-only");
  }
}
