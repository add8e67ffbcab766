package dev.varve.disk;

import com.google.common.collect.Sets;
import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.DamageException;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.Layer;
import dev.varve.disk.usage.LiveRoots;
import dev.varve.disk.usage.UsageCounter;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;

/**
 * Moves segments into a {@link Layer} when a snapshot is cloned, and back once no other disk uses
 * the layer. Any code that moves or deletes a segment must hold this object's monitor.
 */
final class LayerManager {
  private final DiskLog diskLog;
  private final DiskDirectory disk;

  LayerManager(DiskLog diskLog) {
    this.diskLog = diskLog;
    this.disk = diskLog.lease.disk();
  }

  /** Registers the disk as a user of each of its layers, in case it was moved or copied. */
  static void registerWithLayers(DiskDirectory disk) throws IOException {
    for (String path : disk.readCheckpoint().layers()) {
      Layer.find(disk, path).addUser(Layer.userId(disk));
    }
  }

  /**
   * Moves the segments that a snapshot needs into layers, registers the clone as a user of those
   * layers, and returns the clone's first checkpoint.
   */
  synchronized Checkpoint shareSnapshot(String snapshot, String cloneUserId) throws IOException {
    Pointer root = diskLog.latestCheckpoint().snapshots().get(snapshot).root();
    Set<Integer> needed =
        UsageCounter.count(diskLog.tree, new LiveRoots(root, Set.of()), () -> {}).keySet();
    diskLog.endSegment();
    // Recovery looks for the tail only in the disk's own directory, so the tail must start after
    // the segments that move.
    Checkpoint checkpoint = diskLog.checkpoint();
    Set<Integer> own = Sets.intersection(needed, disk.listSegments().keySet());
    if (!own.isEmpty()) {
      moveToNewLayer(own);
    }
    List<String> layers = new ArrayList<>();
    Set<Integer> missing = new HashSet<>(needed);
    for (String path : diskLog.latestCheckpoint().layers()) {
      Layer layer = Layer.find(disk, path);
      if (missing.removeAll(layer.listSegments().keySet())) {
        layer.addUser(cloneUserId);
        layers.add(layer.recordedPath());
      }
    }
    if (!missing.isEmpty()) {
      throw new DamageException(disk.segmentPath(Collections.min(missing)), "it is missing");
    }
    diskLog.lease.checkHeld();
    return Checkpoint.initial(root, checkpoint.tail().segment(), layers);
  }

  /**
   * Gives up layers of the checkpoint. A layer without other users is merged into the disk's
   * directory. A layer that holds none of the {@code needed} segments is left to its other users.
   */
  synchronized void releaseLayers(Checkpoint counted, Set<Integer> needed) throws IOException {
    Set<String> released = new HashSet<>();
    for (String path : counted.layers()) {
      Layer layer = Layer.find(disk, path);
      if (!layer.hasOtherUsers()) {
        layer.mergeIntoDisk(diskLog.lease);
        released.add(path);
      } else if (Collections.disjoint(needed, layer.listSegments().keySet())) {
        diskLog.lease.checkHeld();
        layer.release();
        released.add(path);
      }
    }
    if (!released.isEmpty()) {
      diskLog.checkpoint(
          next ->
              next.withLayers(next.layers().stream().filter(p -> !released.contains(p)).toList()));
    }
  }

  private void moveToNewLayer(Set<Integer> segments) throws IOException {
    Layer layer = Layer.prepare(disk);
    // Record the layer in a checkpoint first, so that a crash cannot leave segments in a directory
    // that the disk does not know of.
    diskLog.checkpoint(
        next ->
            next.withLayers(
                Stream.concat(next.layers().stream(), Stream.of(layer.recordedPath())).toList()));
    layer.create();
    for (int segment : segments) {
      layer.moveIn(diskLog.lease, segment);
    }
  }
}
