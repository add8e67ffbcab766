package dev.varve.disk;

import com.google.common.collect.Sets;
import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.DamageException;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.Layer;
import dev.varve.disk.usage.Roots;
import dev.varve.disk.usage.UsageCount;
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
final class Sharing {
  private final Journal journal;
  private final DiskDirectory disk;

  Sharing(Journal journal) {
    this.journal = journal;
    this.disk = journal.lease.disk();
  }

  /** Registers the disk as a user of each of its layers, in case it was moved or copied. */
  static void markLayers(DiskDirectory disk) throws IOException {
    for (String path : disk.readCheckpoint().layers()) {
      Layer.find(disk, path).mark(Layer.markOf(disk));
    }
  }

  /**
   * Moves the segments that a snapshot needs into layers, registers the clone as a user of those
   * layers, and returns the clone's first checkpoint.
   */
  synchronized Checkpoint share(String snapshot, String cloneMark) throws IOException {
    Pointer root = journal.latest().snapshots().get(snapshot).root();
    Set<Integer> needed = UsageCount.of(journal.tree, new Roots(root, Set.of()), () -> {}).keySet();
    journal.endSegment();
    // Recovery looks for the tail only in the disk's own directory, so the tail must start after
    // the segments that move.
    Checkpoint checkpoint = journal.checkpoint();
    Set<Integer> own = Sets.intersection(needed, disk.segments().keySet());
    if (!own.isEmpty()) {
      moveOut(own);
    }
    List<String> layers = new ArrayList<>();
    Set<Integer> missing = new HashSet<>(needed);
    for (String path : journal.latest().layers()) {
      Layer layer = Layer.find(disk, path);
      if (missing.removeAll(layer.segments().keySet())) {
        layer.mark(cloneMark);
        layers.add(layer.recordedPath());
      }
    }
    if (!missing.isEmpty()) {
      throw new DamageException(disk.segment(Collections.min(missing)), "it is missing");
    }
    journal.lease.check();
    return Checkpoint.first(root, checkpoint.tail().segment(), layers);
  }

  /**
   * Gives up layers of the checkpoint. A layer without other users is merged into the disk's
   * directory. A layer that holds none of the {@code needed} segments is left to its other users.
   */
  synchronized void tidy(Checkpoint counted, Set<Integer> needed) throws IOException {
    Set<String> gone = new HashSet<>();
    for (String path : counted.layers()) {
      Layer layer = Layer.find(disk, path);
      if (!layer.hasOtherUsers()) {
        layer.dissolve(journal.lease);
        gone.add(path);
      } else if (Collections.disjoint(needed, layer.segments().keySet())) {
        journal.lease.check();
        layer.leave();
        gone.add(path);
      }
    }
    if (!gone.isEmpty()) {
      journal.checkpoint(
          next -> next.withLayers(next.layers().stream().filter(p -> !gone.contains(p)).toList()));
    }
  }

  private void moveOut(Set<Integer> segments) throws IOException {
    Layer layer = Layer.plan(disk);
    // Record the layer in a checkpoint first, so that a crash cannot leave segments in a directory
    // that the disk does not know of.
    journal.checkpoint(
        next ->
            next.withLayers(
                Stream.concat(next.layers().stream(), Stream.of(layer.recordedPath())).toList()));
    layer.create();
    for (int segment : segments) {
      layer.moveIn(journal.lease, segment);
    }
  }
}
