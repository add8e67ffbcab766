package dev.varve.namenode.migration;

import static java.util.Objects.requireNonNullElse;

import dev.varve.namenode.migration.rows.Sighting;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.namespace.rows.Span;
import java.io.IOException;
import java.util.Map;
import java.util.NavigableMap;
import java.util.function.LongUnaryOperator;

/**
 * Finds the location of each inode, now and in each snapshot. One walk serves all the snapshots of
 * a snapshot root: it carries the range of snapshot ids in which the path leads to the inode, and
 * splits that range where a name has referred to different inodes.
 */
final class Sightings {
  private final Scratch scratch;
  private final Image image;
  private final Importer.Listener listener;
  private long seenLive;

  Sightings(Scratch scratch, Image image, Importer.Listener listener) {
    this.scratch = scratch;
    this.image = image;
    this.listener = listener;
  }

  void find() throws IOException {
    sight(
        Tables.ROOT_ID,
        Place.getDefaultInstance(),
        Span.newBuilder().setAfter(Scratch.LIVE - 1).setThrough(Scratch.LIVE).build());
    for (Map.Entry<Long, NavigableMap<Long, Snapshot>> root : image.snapshots.entrySet()) {
      if (!root.getValue().isEmpty()) {
        sight(
            root.getKey(),
            Place.getDefaultInstance(),
            Span.newBuilder().setRoot(root.getKey()).setThrough(root.getValue().lastKey()).build());
      }
    }
    scratch.flush();
  }

  /**
   * Records an inode's location in a range of snapshots, and walks on to its children. A range
   * whose root is 0 stands for the current namespace.
   */
  private void sight(long inode, Place place, Span span) throws IOException {
    Sighting.Builder sighting = Sighting.newBuilder().setPlace(place);
    if (span.getRoot() == 0) {
      listener.reached("walking the tree", ++seenLive, image.inodes);
    } else {
      sighting.addSpans(span);
    }
    scratch.append(Scratch.SIGHTINGS, inode, sighting.build());
    NameHistory.forEach(
        scratch,
        inode,
        name -> {
          long after = 0;
          for (Map.Entry<Long, Long> holder : name.holders().entrySet()) {
            Span part = within(span, after, holder.getKey());
            if (holder.getValue() != 0 && part.getThrough() > part.getAfter()) {
              sight(holder.getValue(), name.place(), part);
            }
            after = holder.getKey();
          }
        });
  }

  /**
   * The part of a range that lies in (after, through], with both ends rounded down to ids of the
   * snapshot root's own snapshots.
   */
  private Span within(Span span, long after, long through) {
    NavigableMap<Long, Snapshot> ids = image.snapshotsOf(span.getRoot());
    LongUnaryOperator floor =
        id -> span.getRoot() == 0 ? id : requireNonNullElse(ids.floorKey(id), 0L);
    return span.toBuilder()
        .setAfter(Math.max(span.getAfter(), floor.applyAsLong(after)))
        .setThrough(Math.min(span.getThrough(), floor.applyAsLong(through)))
        .build();
  }
}
