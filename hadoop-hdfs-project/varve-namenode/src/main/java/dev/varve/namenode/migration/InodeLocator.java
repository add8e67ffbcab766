package dev.varve.namenode.migration;

import static java.util.Objects.requireNonNullElse;

import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.migration.rows.LocationInSnapshots;
import java.io.IOException;
import java.util.Map;
import java.util.NavigableMap;
import java.util.function.LongUnaryOperator;

/**
 * Finds the location of each inode, now and in each snapshot. One walk serves all the snapshots of
 * a snapshot root: it carries the range of snapshot ids in which the path leads to the inode, and
 * splits that range where a name has referred to different inodes.
 */
final class InodeLocator {
  private final ScratchDatabase scratch;
  private final ImageMetadata image;
  private final FsImageImporter.ProgressListener listener;
  private long liveInodesVisited;

  InodeLocator(
      ScratchDatabase scratch, ImageMetadata image, FsImageImporter.ProgressListener listener) {
    this.scratch = scratch;
    this.image = image;
    this.listener = listener;
  }

  void locateAll() throws IOException {
    visit(
        NamespaceTables.ROOT_INODE_ID,
        InodeLocation.getDefaultInstance(),
        SnapshotIdRange.newBuilder()
            .setAfter(ScratchDatabase.CURRENT_STATE_ID - 1)
            .setThrough(ScratchDatabase.CURRENT_STATE_ID)
            .build());
    for (Map.Entry<Long, NavigableMap<Long, Snapshot>> root : image.snapshots.entrySet()) {
      if (!root.getValue().isEmpty()) {
        visit(
            root.getKey(),
            InodeLocation.getDefaultInstance(),
            SnapshotIdRange.newBuilder()
                .setRoot(root.getKey())
                .setThrough(root.getValue().lastKey())
                .build());
      }
    }
    scratch.flush();
  }

  /**
   * Records an inode's location in a range of snapshots, and walks on to its children. A range
   * whose root is 0 stands for the current namespace.
   */
  private void visit(long inode, InodeLocation location, SnapshotIdRange range) throws IOException {
    LocationInSnapshots.Builder located = LocationInSnapshots.newBuilder().setPlace(location);
    if (range.getRoot() == 0) {
      listener.onProgress("walking the tree", ++liveInodesVisited, image.inodeCount);
    } else {
      located.addSpans(range);
    }
    scratch.append(ScratchDatabase.LOCATIONS, inode, located.build());
    NameHistory.forEach(
        scratch,
        inode,
        name -> {
          long after = 0;
          for (Map.Entry<Long, Long> holder : name.inodeIds().entrySet()) {
            SnapshotIdRange part = intersect(range, after, holder.getKey());
            if (holder.getValue() != 0 && part.getThrough() > part.getAfter()) {
              visit(holder.getValue(), name.location(), part);
            }
            after = holder.getKey();
          }
        });
  }

  /**
   * The part of a range that lies in (after, through], with both ends rounded down to ids of the
   * snapshot root's own snapshots.
   */
  private SnapshotIdRange intersect(SnapshotIdRange range, long after, long through) {
    NavigableMap<Long, Snapshot> ids = image.snapshotsOf(range.getRoot());
    LongUnaryOperator floor =
        id -> range.getRoot() == 0 ? id : requireNonNullElse(ids.floorKey(id), 0L);
    return range.toBuilder()
        .setAfter(Math.max(range.getAfter(), floor.applyAsLong(after)))
        .setThrough(Math.min(range.getThrough(), floor.applyAsLong(through)))
        .build();
  }
}
