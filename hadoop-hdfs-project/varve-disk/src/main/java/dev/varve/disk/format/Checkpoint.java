package dev.varve.disk.format;

import com.google.common.io.ByteArrayDataOutput;
import com.google.common.io.ByteStreams;
import java.io.DataInput;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.fs.Path;

/**
 * All of a disk's mutable state apart from the log. It is one small file, replaced atomically.
 *
 * @param root the root of the index
 * @param tail the first record that the index does not reflect, where recovery starts to roll
 *     forward
 * @param layers the paths of the directories that hold segments shared with other disks
 */
public record Checkpoint(
    long generation, Pointer root, LogPosition tail, SnapshotTree snapshots, List<String> layers) {
  public Checkpoint {
    layers = List.copyOf(layers);
  }

  public static Checkpoint initial(Pointer root, int segment, List<String> layers) {
    return new Checkpoint(1, root, LogPosition.startOf(segment), SnapshotTree.EMPTY, layers);
  }

  public static Checkpoint decode(Path path, byte[] file) throws IOException {
    return FileEnvelope.CHECKPOINT.unwrap(path, file, Checkpoint::parse);
  }

  public Checkpoint next(Pointer newRoot, LogPosition newTail) {
    return new Checkpoint(generation + 1, newRoot, newTail, snapshots, layers);
  }

  public Checkpoint withSnapshots(SnapshotTree newSnapshots) {
    return new Checkpoint(generation, root, tail, newSnapshots, layers);
  }

  public Checkpoint withLayers(List<String> newLayers) {
    return new Checkpoint(generation, root, tail, snapshots, newLayers);
  }

  public byte[] encode() {
    ByteArrayDataOutput out = ByteStreams.newDataOutput();
    out.writeLong(generation);
    out.write(root.bytes());
    out.writeInt(tail.segment());
    out.writeInt(tail.offset());
    out.writeLong(tail.sequence());
    out.writeInt(snapshots.entries().size());
    for (SnapshotTree.Entry entry : snapshots.entries()) {
      out.writeUTF(entry.name());
      out.writeUTF(entry.parent());
      out.writeLong(entry.createdMillis());
      out.write(entry.root().bytes());
    }
    out.writeUTF(snapshots.base());
    StringListCodec.write(out, layers);
    return FileEnvelope.CHECKPOINT.wrap(out.toByteArray());
  }

  private static Checkpoint parse(DataInput in) throws IOException {
    long generation = in.readLong();
    Pointer root = readPointer(in);
    LogPosition tail = new LogPosition(in.readInt(), in.readInt(), in.readLong());
    List<SnapshotTree.Entry> entries = new ArrayList<>();
    for (int left = in.readInt(); left > 0; left--) {
      entries.add(
          new SnapshotTree.Entry(in.readUTF(), in.readUTF(), in.readLong(), readPointer(in)));
    }
    SnapshotTree snapshots = new SnapshotTree(entries, in.readUTF());
    return new Checkpoint(generation, root, tail, snapshots, StringListCodec.read(in));
  }

  private static Pointer readPointer(DataInput in) throws IOException {
    byte[] bytes = new byte[Pointer.BYTES];
    in.readFully(bytes);
    return Pointer.read(ByteBuffer.wrap(bytes));
  }
}
