package dev.varve.namenode.migration;

import com.google.common.collect.Lists;
import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.common.collect.Sets;
import com.google.common.collect.TreeRangeSet;
import dev.varve.dal.Row;
import dev.varve.namenode.migration.rows.ImageBlock;
import dev.varve.namenode.migration.rows.Sighting;
import dev.varve.namenode.migration.rows.Version;
import dev.varve.namenode.namespace.Cover;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.namespace.rows.Span;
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

  private final NavigableMap<Long, Version> versions = new TreeMap<>();
  private final List<Sighting> sightings;

  InodeHistory(Scratch scratch, long id) throws IOException {
    this(scratch, id, scratch.all(Scratch.VERSIONS, id));
  }

  InodeHistory(Scratch scratch, long id, List<Row<Version>> rows) throws IOException {
    this.id = id;
    this.sightings = Lists.transform(scratch.all(Scratch.SIGHTINGS, id), Row::value);
    Version later = Version.getDefaultInstance();
    for (Row<Version> row : Lists.reverse(rows)) {
      Version version = row.value();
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
    if (!versions.containsKey(Scratch.LIVE)) {
      throw new IOException("The image is inconsistent: it names inode " + id + ", which it lacks");
    }
  }

  boolean isDirectory() {
    return at(Scratch.LIVE).getAttributes().getType() == InodeType.DIRECTORY;
  }

  boolean isLive() {
    return placeAt(0, Scratch.LIVE) != null;
  }

  List<Sighting> sightings() {
    return sightings;
  }

  /** The ids of the snapshots after which the inode may have changed. */
  Set<Long> changes() {
    return versions.keySet();
  }

  Version at(long snapshot) {
    return versions.ceilingEntry(snapshot).getValue();
  }

  /** The versions that the current namespace or some snapshot shows. */
  Set<Version> visibleVersions() {
    Set<Version> visible = Sets.newIdentityHashSet();
    for (Sighting sighting : sightings) {
      if (sighting.getSpansCount() == 0) {
        visible.add(at(Scratch.LIVE));
      }
      for (Span span : sighting.getSpansList()) {
        visible.add(at(span.getThrough()));
        visible.addAll(versions.subMap(span.getAfter(), false, span.getThrough(), true).values());
      }
    }
    return visible;
  }

  /** The inode's directory entry in a snapshot, without live state. */
  Inode entryAt(long snapshot) {
    Version version = at(snapshot);
    Inode.Builder inode = version.getAttributes().toBuilder();
    return (isDirectory()
            ? inode.clearModificationTime()
            : inode.setLength(version.getLength()).setExtentCount(extentsOf(version).size()))
        .build();
  }

  static List<FileExtent> extentsOf(Version version) {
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
   * {@link Scratch#LIVE}; null if it has none.
   */
  @Nullable Place placeAt(long root, long snapshot) {
    return sightings.stream()
        .filter(
            sighting ->
                snapshot == Scratch.LIVE
                    ? sighting.getSpansCount() == 0
                    : Cover.contains(sighting.getSpansList(), snapshot)
                        && sighting.getSpans(0).getRoot() == root)
        .map(Sighting::getPlace)
        .findAny()
        .orElse(null);
  }

  /**
   * The snapshots that contain the inode, its own included, as ascending id ranges for each
   * snapshot root.
   */
  SortedMap<Long, List<Span>> cover() {
    Map<Long, RangeSet<Long>> ranges = new HashMap<>();
    for (Sighting sighting : sightings) {
      for (Span span : sighting.getSpansList()) {
        ranges
            .computeIfAbsent(span.getRoot(), root -> TreeRangeSet.create())
            .add(Range.openClosed(span.getAfter(), span.getThrough()));
      }
    }
    SortedMap<Long, List<Span>> cover = new TreeMap<>();
    ranges.forEach(
        (root, set) ->
            cover.put(
                root,
                set.asRanges().stream()
                    .map(
                        range ->
                            Span.newBuilder()
                                .setRoot(root)
                                .setAfter(range.lowerEndpoint())
                                .setThrough(range.upperEndpoint())
                                .build())
                    .toList()));
    return cover;
  }

  /** The ranges of {@link #cover}, without the inode's own snapshots. */
  List<Span> inheritedCover() {
    return cover().values().stream()
        .flatMap(List::stream)
        .filter(span -> span.getRoot() != id)
        .toList();
  }
}
