package dev.varve.namenode.migration;

import dev.varve.namenode.inode.rows.Snapshot;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;

/** What an fsimage holds besides its inodes. It is small enough for the heap. */
final class ImageMetadata {
  /**
   * For each snapshottable directory, its snapshots by id. The rows do not have the directory's
   * attributes yet.
   */
  final Map<Long, NavigableMap<Long, Snapshot>> snapshots = new TreeMap<>();

  /** Descriptions of what is in the fsimage but is not imported, such as "3 cache pools". */
  final List<String> skipped = new ArrayList<>();

  long inodeCount;
  long lastInodeId;
  long lastSnapshotId;
  long lastBlockId;
  long lastGenerationStamp;

  /** Apache counts snapshots from 0, and Varve from 1. */
  static long snapshotId(int apacheId) {
    return apacheId + 1L;
  }

  NavigableMap<Long, Snapshot> snapshotsOf(long root) {
    return snapshots.getOrDefault(root, Collections.emptyNavigableMap());
  }
}
