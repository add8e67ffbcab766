package dev.varve.disk;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.DamageException;
import dev.varve.disk.index.IndexTree;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.Layer;
import dev.varve.disk.usage.LiveRoots;
import dev.varve.disk.usage.Usage;
import dev.varve.disk.usage.UsageCounter;
import dev.varve.disk.usage.UsageJob;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** Counts the live bytes of a disk's segments, and matches the counts with the segment files. */
final class SegmentAccounting {
  private SegmentAccounting() {}

  /**
   * Lists the segments in the disk's directory and in its layers, each with its usage. Fails if a
   * segment with live bytes has no file.
   */
  static List<SegmentUsage> listSegments(
      DiskDirectory disk, Checkpoint checkpoint, Map<Integer, Usage> usage) throws IOException {
    Map<Integer, SegmentUsage> found = new TreeMap<>();
    addSegments(disk.listSegments(), false, usage, found);
    for (String layer : checkpoint.layers()) {
      addSegments(Layer.find(disk, layer).listSegments(), true, usage, found);
    }
    for (int needed : usage.keySet()) {
      if (!found.containsKey(needed)) {
        throw new DamageException(disk.segmentPath(needed), "it is missing");
      }
    }
    return List.copyOf(found.values());
  }

  static Map<Integer, Usage> countUsage(
      DiskDirectory disk, IndexTree tree, Checkpoint checkpoint, boolean asJob, Runnable progress)
      throws IOException {
    LiveRoots roots = LiveRoots.of(disk, checkpoint);
    return asJob ? UsageJob.run(disk, roots, progress) : UsageCounter.count(tree, roots, progress);
  }

  private static void addSegments(
      Map<Integer, Long> lengths,
      boolean shared,
      Map<Integer, Usage> usage,
      Map<Integer, SegmentUsage> found) {
    lengths.forEach(
        (segment, length) -> {
          Usage used = usage.getOrDefault(segment, Usage.NONE);
          found.put(segment, new SegmentUsage(segment, length, used.live(), used.kept(), shared));
        });
  }
}
