package dev.varve.namenode.migration;

import static java.util.Objects.requireNonNull;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.collect.HashMultiset;
import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import com.google.common.collect.Multiset;
import com.google.common.collect.Sets;
import com.google.protobuf.Empty;
import com.google.protobuf.Int64Value;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Table;
import dev.varve.namenode.migration.rows.ImageBlock;
import dev.varve.namenode.migration.rows.Version;
import dev.varve.namenode.namespace.Cover;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.PerInodeTable;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.SnapshotCatalog;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.XAttrs;
import dev.varve.namenode.namespace.rows.Directory;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.namespace.rows.Tombstone;
import dev.varve.namenode.namespace.rows.Undo;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.NavigableSet;
import java.util.Objects;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import org.jspecify.annotations.Nullable;

/**
 * Writes the rows that an inode owns, and the undo records that Varve would have saved if the
 * inode's history had happened under Varve.
 */
final class InodeWriter {
  /**
   * An inode's rows in one table, as a snapshot has them, or as they are now for {@link
   * Scratch#LIVE}.
   */
  private interface Rows<V> {
    Map<Key, V> at(long root, long snapshot);
  }

  private final Scratch scratch;
  private final Image image;
  private final Batches batches;

  /** For each directory, how many inodes beneath it have snapshots. */
  private final Multiset<Long> snapshotRoots = HashMultiset.create();

  /** The storage policy that a directory has or inherits. */
  private final Cache<Long, Integer> policies =
      CacheBuilder.newBuilder().maximumSize(100_000).build();

  InodeWriter(Scratch scratch, Image image, Batches batches) throws IOException {
    this.scratch = scratch;
    this.image = image;
    this.batches = batches;
    for (long root : image.snapshots.keySet()) {
      for (long below = root; below != Tables.ROOT_ID && !image.snapshotsOf(root).isEmpty(); ) {
        below =
            requireNonNull(
                    new InodeHistory(scratch, below).placeAt(0, Scratch.LIVE),
                    "a snapshot root has no path")
                .getParent();
        snapshotRoots.add(below);
      }
    }
  }

  void write(InodeHistory inode) throws IOException {
    Key own = Key.of(inode.id);
    if (inode.id == Tables.ROOT_ID) {
      batches.put(Tables.ENTRIES, Tables.ROOT_ENTRY, withLiveState(inode, List.of()));
    } else if (!inode.isLive() && !inode.sightings().isEmpty()) {
      batches.put(
          Tables.TOMBSTONES,
          own,
          Tombstone.newBuilder().addAllCarried(inode.inheritedCover()).build());
    }
    Set<Long> moves = new HashSet<>();
    inode
        .sightings()
        .forEach(sighting -> sighting.getSpansList().forEach(span -> moves.add(span.getThrough())));
    // A snapshot root's own location is not part of its snapshots.
    write(
        inode,
        Tables.PLACES,
        moves,
        (root, snapshot) ->
            single(own, inode.placeAt(root, root == inode.id ? Scratch.LIVE : snapshot)));
    write(
        inode,
        PerInodeTable.XATTRS.table(),
        inode.changes(),
        (root, snapshot) ->
            Maps.uniqueIndex(
                inode.at(snapshot).getXattrsList(),
                xattr -> XAttrs.key(inode.id, xattr.getName())));
    if (inode.isDirectory()) {
      writeDirectory(inode);
      writeSnapshots(inode);
    } else {
      writeExtents(inode);
    }
  }

  private void writeExtents(InodeHistory file) throws IOException {
    Map<Long, ImageBlock.Builder> blocks = new HashMap<>();
    Set<Long> sealed = new HashSet<>();
    for (long change : file.changes()) {
      Version version = file.at(change);
      if (version.getBlocks().getBlocksCount() > 1) {
        sealed.add(version.getBlocks().getBlocks(0).getId());
      }
      version
          .getBlocks()
          .getBlocksList()
          .forEach(
              block ->
                  blocks.put(
                      block.getId(),
                      block.toBuilder()
                          .setStoragePolicy(version.getAttributes().getStoragePolicy())));
    }
    List<FileExtent> references =
        write(
            file,
            Tables.EXTENTS,
            file.changes(),
            (root, snapshot) -> {
              Map<Key, FileExtent> rows = new HashMap<>();
              InodeHistory.extentsOf(file.at(snapshot))
                  .forEach(extent -> rows.put(Tables.extent(file.id, rows.size()), extent));
              return rows;
            });
    int inherited = references.isEmpty() ? 0 : inheritedPolicy(file);
    for (FileExtent extent : references) {
      ImageBlock.Builder block =
          requireNonNull(blocks.get(extent.getBlockId())).setReplication(extent.getReplication());
      scratch.append(
          Scratch.BLOCKS,
          block.getId(),
          block
              .setSealed(sealed.contains(block.getId()))
              .setStoragePolicy(
                  block.getStoragePolicy() == 0 ? inherited : block.getStoragePolicy())
              .build());
    }
  }

  private int inheritedPolicy(InodeHistory inode) throws IOException {
    Place place = inode.placeAt(0, Scratch.LIVE);
    if (place == null || inode.id == Tables.ROOT_ID) {
      return 0;
    }
    Integer policy = policies.getIfPresent(place.getParent());
    if (policy == null) {
      InodeHistory parent = new InodeHistory(scratch, place.getParent());
      int own = parent.at(Scratch.LIVE).getAttributes().getStoragePolicy();
      policy = own != 0 ? own : inheritedPolicy(parent);
      policies.put(parent.id, policy);
    }
    return policy;
  }

  private void writeDirectory(InodeHistory directory) throws IOException {
    List<Span> cover = directory.cover().values().stream().flatMap(List::stream).toList();
    // First, how many more children the directory has up to each snapshot than after it. Summed
    // from the present backwards, that becomes the child count in each snapshot.
    NavigableMap<Long, Integer> counts = new TreeMap<>(Map.of(Scratch.LIVE, 0));
    NameHistory.forEach(
        scratch,
        directory.id,
        name -> {
          writeEntry(directory, cover, name);
          int later = 0;
          for (Map.Entry<Long, Long> holder : name.holders().descendingMap().entrySet()) {
            int present = Long.signum(holder.getValue());
            counts.merge(holder.getKey(), present - later, Integer::sum);
            later = present;
          }
        });
    int total = 0;
    for (Map.Entry<Long, Integer> count : counts.descendingMap().entrySet()) {
      total += count.getValue();
      count.setValue(total);
    }
    Rows<Directory> rows =
        (root, snapshot) ->
            Map.of(
                Key.of(directory.id),
                Directory.newBuilder()
                    .setModificationTime(
                        directory.at(snapshot).getAttributes().getModificationTime())
                    .setChildCount(counts.ceilingEntry(snapshot).getValue())
                    .build());
    log(directory, Tables.DIRECTORIES, Sets.union(counts.keySet(), directory.changes()), rows);
    for (Map.Entry<Key, Directory> row : live(directory, rows).entrySet()) {
      batches.put(
          Tables.DIRECTORIES,
          row.getKey(),
          row.getValue().toBuilder().setSnapshotRoots(snapshotRoots.count(directory.id)).build());
    }
  }

  private void writeEntry(InodeHistory directory, List<Span> cover, NameHistory name)
      throws IOException {
    Map<Long, InodeHistory> children = new HashMap<>();
    Set<Long> changes = new HashSet<>(name.holders().keySet());
    for (long child : Set.copyOf(name.holders().values())) {
      if (child != 0) {
        InodeHistory history = new InodeHistory(scratch, child);
        children.put(child, history);
        changes.addAll(history.changes());
      }
    }
    Key key = Tables.entry(name.place());
    log(
        directory,
        Tables.ENTRIES,
        changes,
        (root, snapshot) -> {
          InodeHistory child = children.get(name.at(snapshot));
          return single(key, child == null ? null : child.entryAt(snapshot));
        });
    InodeHistory now = children.get(name.at(Scratch.LIVE));
    if (now != null && directory.isLive()) {
      batches.put(Tables.ENTRIES, key, withLiveState(now, cover));
    }
  }

  private Inode withLiveState(InodeHistory inode, List<Span> parentCover) {
    NavigableMap<Long, Snapshot> own = image.snapshotsOf(inode.id);
    LiveState.Builder live =
        LiveState.newBuilder()
            .setSnapshottable(image.snapshots.containsKey(inode.id))
            .setSnapshotCount(own.size())
            .setNewestSnapshot(own.isEmpty() ? 0 : own.lastKey());
    List<Span> cover = inode.inheritedCover();
    if (!cover.equals(parentCover)) {
      live.setJoined(image.lastSnapshotId).addAllCarried(cover);
    }
    return inode.entryAt(Scratch.LIVE).toBuilder().setLive(live).build();
  }

  private void writeSnapshots(InodeHistory root) throws IOException {
    if (image.snapshots.containsKey(root.id) && root.isLive()) {
      batches.put(
          SnapshotCatalog.SNAPSHOTTABLE,
          SnapshotCatalog.snapshottableKey(root.id),
          Empty.getDefaultInstance());
    }
    for (Snapshot snapshot : image.snapshotsOf(root.id).values()) {
      batches.put(
          SnapshotCatalog.SNAPSHOTS,
          SnapshotCatalog.key(root.id, snapshot.getId()),
          snapshot.toBuilder().setRoot(root.entryAt(snapshot.getId())).build());
      batches.put(
          SnapshotCatalog.NAMES,
          SnapshotCatalog.nameKey(root.id, snapshot.getName()),
          Int64Value.of(snapshot.getId()));
    }
  }

  /** Writes the live rows and their undo records, and returns the values of both. */
  private <V extends MessageLite> List<V> write(
      InodeHistory owner, Table<V> table, Set<Long> changes, Rows<V> rows) throws IOException {
    List<V> written = log(owner, table, changes, rows);
    for (Map.Entry<Key, V> row : live(owner, rows).entrySet()) {
      batches.put(table, row.getKey(), row.getValue());
      written.add(row.getValue());
    }
    return written;
  }

  /**
   * Writes an undo record for each change of a row, tagged with the last snapshot before the
   * change. Returns the old values.
   *
   * @param changes the ids of the snapshots after which the rows may have changed
   */
  private <V extends MessageLite> List<V> log(
      InodeHistory owner, Table<V> table, Set<Long> changes, Rows<V> rows) throws IOException {
    List<V> saved = new ArrayList<>();
    for (Map.Entry<Long, List<Span>> cover : owner.cover().entrySet()) {
      long root = cover.getKey();
      Map<Key, V> later = live(owner, rows);
      for (long tag : tags(root, cover.getValue(), changes).descendingSet()) {
        Map<Key, V> then = rows.at(root, tag);
        for (Key key : Sets.union(then.keySet(), later.keySet())) {
          V before = then.get(key);
          if (!Objects.equals(before, later.get(key))) {
            Undo.Builder undo = Undo.newBuilder().addAllSpans(cover.getValue());
            if (before != null) {
              undo.setBefore(before.toByteString());
              saved.add(before);
            }
            batches.log(root, new LogRecord(new RowChange(tag, table.row(key)), undo.build()));
          }
        }
        later = then;
      }
    }
    return saved;
  }

  /** The snapshots in the ranges that are the last before a change, or the last of a range. */
  private NavigableSet<Long> tags(long root, List<Span> spans, Set<Long> changes) {
    NavigableSet<Long> tags = new TreeSet<>(Lists.transform(spans, Span::getThrough));
    for (long change : changes) {
      Long last = image.snapshotsOf(root).floorKey(change);
      if (last != null && Cover.contains(spans, last)) {
        tags.add(last);
      }
    }
    return tags;
  }

  private static <V> Map<Key, V> live(InodeHistory owner, Rows<V> rows) {
    return owner.isLive() ? rows.at(0, Scratch.LIVE) : Map.of();
  }

  private static <V> Map<Key, V> single(Key key, @Nullable V value) {
    return value == null ? Map.of() : Map.of(key, value);
  }
}
