package dev.varve.namenode.migration;

import com.google.common.collect.Lists;
import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.common.collect.Sets;
import com.google.common.collect.TreeRangeSet;
import dev.varve.dal.Row;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.migration.rows.ImageBlock;
import dev.varve.namenode.migration.rows.InodeVersion;
import dev.varve.namenode.migration.rows.LocationInSnapshots;
import dev.varve.namenode.undolog.ContainingSnapshots;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * The versions and locations of one inode in the fsimage, now and in snapshots. A snapshot sees the
 * first version whose snapshot id is at least its own.
 */
final class InodeHistory {
  final long id;

  private final NavigableMap<Long, InodeVersion> versions = new TreeMap<>();
  private final List<LocationInSnapshots> locations;

  InodeHistory(ScratchDatabase scratch, long id) throws IOException {
    this(scratch, id, scratch.readAll(ScratchDatabase.VERSIONS, id));
  }

  InodeHistory(ScratchDatabase scratch, long id, List<Row<InodeVersion>> rows) throws IOException {
    this.id = id;
    this.locations = Lists.transform(scratch.readAll(ScratchDatabase.LOCATIONS, id), Row::value);
    InodeVersion later = InodeVersion.getDefaultInstance();
    for (Row<InodeVersion> row : Lists.reverse(rows)) {
      InodeVersion version = row.value();
      if (!version.hasAttributes()) {
        version =
            later.toBuilder()
                .setLength(version.getLength())
                .setBlocks(version.hasBlocks() ? version.getBlocks() : later.getBlocks())
                .build();
      } else if (!version.hasBlocks()) {
        version = version.toBuilder().setBlocks(later.getBlocks()).build();
      }
      versions.put(row.key().columns().nextLong(), version);
      later = version;
    }
    if (!versions.containsKey(ScratchDatabase.CURRENT_STATE_ID)) {
      throw new IOException("The image is inconsistent: it names inode " + id + ", which it lacks");
    }
  }

  boolean isDirectory() {
    return versionAt(ScratchDatabase.CURRENT_STATE_ID).getAttributes().getType()
        == InodeType.DIRECTORY;
  }

  boolean isLive() {
    return locationAt(0, ScratchDatabase.CURRENT_STATE_ID) != null;
  }

  List<LocationInSnapshots> locations() {
    return locations;
  }

  /** The ids of the snapshots after which the inode may have changed. */
  Set<Long> changePoints() {
    return versions.keySet();
  }

  InodeVersion versionAt(long snapshot) {
    return versions.ceilingEntry(snapshot).getValue();
  }

  /** The versions that the current namespace or some snapshot shows. */
  Set<InodeVersion> visibleVersions() {
    Set<InodeVersion> visible = Sets.newIdentityHashSet();
    for (LocationInSnapshots located : locations) {
      if (located.getSpansCount() == 0) {
        visible.add(versionAt(ScratchDatabase.CURRENT_STATE_ID));
      }
      for (SnapshotIdRange range : located.getSpansList()) {
        visible.add(versionAt(range.getThrough()));
        visible.addAll(versions.subMap(range.getAfter(), false, range.getThrough(), true).values());
      }
    }
    return visible;
  }

  /** The inode's directory entry in a snapshot, without live state. */
  Inode entryAt(long snapshot) {
    InodeVersion version = versionAt(snapshot);
    Inode.Builder inode = version.getAttributes().toBuilder();
    return (isDirectory()
            ? inode.clearModificationTime()
            : inode.setLength(version.getLength()).setExtentCount(extentsOf(version).size()))
        .build();
  }

  static List<FileExtent> extentsOf(InodeVersion version) {
    List<FileExtent> extents = new ArrayList<>();
    long offset = 0;
    for (ImageBlock block : version.getBlocks().getBlocksList()) {
      long length = Math.min(block.getLength(), version.getLength() - offset);
      if (length > 0) {
        extents.add(
            FileExtent.newBuilder()
                .setBlockId(block.getId())
                .setOffset(offset)
                .setLength(length)
                .setReplication(version.getAttributes().getReplication())
                .build());
        offset += length;
      }
    }
    return extents;
  }

  /**
   * The inode's location in a snapshot of the given snapshot root, or its current location for
   * {@link ScratchDatabase#CURRENT_STATE_ID}; null if it has none.
   */
  @Nullable InodeLocation locationAt(long root, long snapshot) {
    return locations.stream()
        .filter(
            located ->
                snapshot == ScratchDatabase.CURRENT_STATE_ID
                    ? located.getSpansCount() == 0
                    : ContainingSnapshots.contains(located.getSpansList(), snapshot)
                        && located.getSpans(0).getRoot() == root)
        .map(LocationInSnapshots::getPlace)
        .findAny()
        .orElse(null);
  }

  /**
   * The snapshots that contain the inode, its own included, as ascending id ranges for each
   * snapshot root.
   */
  SortedMap<Long, List<SnapshotIdRange>> containingSnapshots() {
    Map<Long, RangeSet<Long>> ranges = new HashMap<>();
    for (LocationInSnapshots located : locations) {
      for (SnapshotIdRange range : located.getSpansList()) {
        ranges
            .computeIfAbsent(range.getRoot(), root -> TreeRangeSet.create())
            .add(Range.openClosed(range.getAfter(), range.getThrough()));
      }
    }
    SortedMap<Long, List<SnapshotIdRange>> containing = new TreeMap<>();
    ranges.forEach(
        (root, set) ->
            containing.put(
                root,
                set.asRanges().stream()
                    .map(
                        range ->
                            SnapshotIdRange.newBuilder()
                                .setRoot(root)
                                .setAfter(range.lowerEndpoint())
                                .setThrough(range.upperEndpoint())
                                .build())
                    .toList()));
    return containing;
  }

  /** The ranges of {@link #containingSnapshots}, without the inode's own snapshots. */
  List<SnapshotIdRange> inheritedSnapshots() {
    return containingSnapshots().values().stream()
        .flatMap(List::stream)
        .filter(range -> range.getRoot() != id)
        .toList();
  }
}
