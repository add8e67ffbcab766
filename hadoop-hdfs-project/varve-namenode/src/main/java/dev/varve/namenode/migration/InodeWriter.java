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
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.LiveState;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.Tombstone;
import dev.varve.namenode.inode.rows.UndoValue;
import dev.varve.namenode.migration.rows.ImageBlock;
import dev.varve.namenode.migration.rows.InodeVersion;
import dev.varve.namenode.namespace.XAttrStorage;
import dev.varve.namenode.undolog.ContainingSnapshots;
import dev.varve.namenode.undolog.ExtentReferences;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.SnapshotCatalog;
import dev.varve.namenode.undolog.UndoRecord;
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
   * ScratchDatabase#CURRENT_STATE_ID}.
   */
  private interface Rows<V> {
    Map<Key, V> at(long root, long snapshot);
  }

  /** A row that has been written: live if the root is 0, and otherwise to that root's undo log. */
  private record Written<V>(long root, RowChange change, V value) {}

  private final ScratchDatabase scratch;
  private final ImageMetadata image;
  private final BatchWriter batchWriter;

  /** For each directory, how many inodes beneath it have snapshots. */
  private final Multiset<Long> snapshotRoots = HashMultiset.create();

  /** The storage policy that a directory has or inherits. */
  private final Cache<Long, Integer> policies =
      CacheBuilder.newBuilder().maximumSize(100_000).build();

  InodeWriter(ScratchDatabase scratch, ImageMetadata image, BatchWriter batchWriter)
      throws IOException {
    this.scratch = scratch;
    this.image = image;
    this.batchWriter = batchWriter;
    for (long root : image.snapshots.keySet()) {
      for (long below = root;
          below != NamespaceTables.ROOT_INODE_ID && !image.snapshotsOf(root).isEmpty(); ) {
        below =
            requireNonNull(
                    new InodeHistory(scratch, below)
                        .locationAt(0, ScratchDatabase.CURRENT_STATE_ID),
                    "a snapshot root has no path")
                .getParent();
        snapshotRoots.add(below);
      }
    }
  }

  void write(InodeHistory inode) throws IOException {
    Key own = Key.of(inode.id);
    if (inode.id == NamespaceTables.ROOT_INODE_ID) {
      batchWriter.put(
          NamespaceTables.ENTRIES, NamespaceTables.ROOT_ENTRY_KEY, withLiveState(inode, List.of()));
    } else if (!inode.isLive() && !inode.locations().isEmpty()) {
      batchWriter.put(
          NamespaceTables.TOMBSTONES,
          own,
          Tombstone.newBuilder().addAllCarried(inode.inheritedSnapshots()).build());
    }
    Set<Long> moves = new HashSet<>();
    inode
        .locations()
        .forEach(located -> located.getSpansList().forEach(range -> moves.add(range.getThrough())));
    // A snapshot root's own location is not part of its snapshots.
    write(
        inode,
        NamespaceTables.LOCATIONS,
        moves,
        (root, snapshot) ->
            single(
                own,
                inode.locationAt(
                    root, root == inode.id ? ScratchDatabase.CURRENT_STATE_ID : snapshot)));
    write(
        inode,
        PerInodeTable.XATTRS.table(),
        inode.changePoints(),
        (root, snapshot) ->
            Maps.uniqueIndex(
                inode.versionAt(snapshot).getXattrsList(),
                xattr -> XAttrStorage.key(inode.id, xattr.getName())));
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
    for (long change : file.changePoints()) {
      InodeVersion version = file.versionAt(change);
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
    List<Written<FileExtent>> references =
        write(
            file,
            NamespaceTables.EXTENTS,
            file.changePoints(),
            (root, snapshot) -> {
              Map<Key, FileExtent> rows = new HashMap<>();
              InodeHistory.extentsOf(file.versionAt(snapshot))
                  .forEach(
                      extent -> rows.put(NamespaceTables.extentKey(file.id, rows.size()), extent));
              return rows;
            });
    int inherited = references.isEmpty() ? 0 : inheritedPolicy(file);
    for (Written<FileExtent> written : references) {
      FileExtent extent = written.value;
      ImageBlock.Builder block =
          requireNonNull(blocks.get(extent.getBlockId())).setReplication(extent.getReplication());
      scratch.append(
          ScratchDatabase.BLOCKS,
          block.getId(),
          block
              .setExtent(ExtentReferences.ofSaved(written.root, written.change, extent).extent())
              .setSealed(sealed.contains(block.getId()))
              .setStoragePolicy(
                  block.getStoragePolicy() == 0 ? inherited : block.getStoragePolicy())
              .build());
    }
  }

  private int inheritedPolicy(InodeHistory inode) throws IOException {
    InodeLocation location = inode.locationAt(0, ScratchDatabase.CURRENT_STATE_ID);
    if (location == null || inode.id == NamespaceTables.ROOT_INODE_ID) {
      return 0;
    }
    Integer policy = policies.getIfPresent(location.getParent());
    if (policy == null) {
      InodeHistory parent = new InodeHistory(scratch, location.getParent());
      int own =
          parent.versionAt(ScratchDatabase.CURRENT_STATE_ID).getAttributes().getStoragePolicy();
      policy = own != 0 ? own : inheritedPolicy(parent);
      policies.put(parent.id, policy);
    }
    return policy;
  }

  private void writeDirectory(InodeHistory directory) throws IOException {
    List<SnapshotIdRange> containing =
        directory.containingSnapshots().values().stream().flatMap(List::stream).toList();
    // First, how many more children the directory has up to each snapshot than after it. Summed
    // from the present backwards, that becomes the child count in each snapshot.
    NavigableMap<Long, Integer> counts = new TreeMap<>(Map.of(ScratchDatabase.CURRENT_STATE_ID, 0));
    NameHistory.forEach(
        scratch,
        directory.id,
        name -> {
          writeEntry(directory, containing, name);
          int later = 0;
          for (Map.Entry<Long, Long> holder : name.inodeIds().descendingMap().entrySet()) {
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
                        directory.versionAt(snapshot).getAttributes().getModificationTime())
                    .setChildCount(counts.ceilingEntry(snapshot).getValue())
                    .build());
    writeUndoRecords(
        directory,
        NamespaceTables.DIRECTORIES,
        Sets.union(counts.keySet(), directory.changePoints()),
        rows);
    for (Map.Entry<Key, Directory> row : liveRows(directory, rows).entrySet()) {
      batchWriter.put(
          NamespaceTables.DIRECTORIES,
          row.getKey(),
          row.getValue().toBuilder().setSnapshotRoots(snapshotRoots.count(directory.id)).build());
    }
  }

  private void writeEntry(
      InodeHistory directory, List<SnapshotIdRange> containing, NameHistory name)
      throws IOException {
    Map<Long, InodeHistory> children = new HashMap<>();
    Set<Long> changes = new HashSet<>(name.inodeIds().keySet());
    for (long child : Set.copyOf(name.inodeIds().values())) {
      if (child != 0) {
        InodeHistory history = new InodeHistory(scratch, child);
        children.put(child, history);
        changes.addAll(history.changePoints());
      }
    }
    Key key = NamespaceTables.entryKey(name.location());
    writeUndoRecords(
        directory,
        NamespaceTables.ENTRIES,
        changes,
        (root, snapshot) -> {
          InodeHistory child = children.get(name.inodeAt(snapshot));
          return single(key, child == null ? null : child.entryAt(snapshot));
        });
    InodeHistory now = children.get(name.inodeAt(ScratchDatabase.CURRENT_STATE_ID));
    if (now != null && directory.isLive()) {
      batchWriter.put(NamespaceTables.ENTRIES, key, withLiveState(now, containing));
    }
  }

  private Inode withLiveState(InodeHistory inode, List<SnapshotIdRange> parentSnapshots) {
    NavigableMap<Long, Snapshot> own = image.snapshotsOf(inode.id);
    LiveState.Builder live =
        LiveState.newBuilder()
            .setSnapshottable(image.snapshots.containsKey(inode.id))
            .setSnapshotCount(own.size())
            .setNewestSnapshot(own.isEmpty() ? 0 : own.lastKey());
    List<SnapshotIdRange> containing = inode.inheritedSnapshots();
    if (!containing.equals(parentSnapshots)) {
      live.setJoined(image.lastSnapshotId).addAllCarried(containing);
    }
    return inode.entryAt(ScratchDatabase.CURRENT_STATE_ID).toBuilder().setLive(live).build();
  }

  private void writeSnapshots(InodeHistory root) throws IOException {
    if (image.snapshots.containsKey(root.id) && root.isLive()) {
      batchWriter.put(
          SnapshotCatalog.SNAPSHOTTABLE,
          SnapshotCatalog.snapshottableKey(root.id),
          Empty.getDefaultInstance());
    }
    for (Snapshot snapshot : image.snapshotsOf(root.id).values()) {
      batchWriter.put(
          SnapshotCatalog.SNAPSHOTS,
          SnapshotCatalog.key(root.id, snapshot.getId()),
          snapshot.toBuilder().setRoot(root.entryAt(snapshot.getId())).build());
      batchWriter.put(
          SnapshotCatalog.NAMES,
          SnapshotCatalog.nameKey(root.id, snapshot.getName()),
          Int64Value.of(snapshot.getId()));
    }
  }

  /** Writes the live rows and their undo records, and returns the values of both. */
  private <V extends MessageLite> List<Written<V>> write(
      InodeHistory owner, Table<V> table, Set<Long> changes, Rows<V> rows) throws IOException {
    List<Written<V>> written = writeUndoRecords(owner, table, changes, rows);
    for (Map.Entry<Key, V> row : liveRows(owner, rows).entrySet()) {
      batchWriter.put(table, row.getKey(), row.getValue());
      written.add(new Written<>(0, new RowChange(0, table.rowId(row.getKey())), row.getValue()));
    }
    return written;
  }

  /**
   * Writes an undo record for each change of a row, tagged with the last snapshot before the
   * change. Returns the old values.
   *
   * @param changes the ids of the snapshots after which the rows may have changed
   */
  private <V extends MessageLite> List<Written<V>> writeUndoRecords(
      InodeHistory owner, Table<V> table, Set<Long> changes, Rows<V> rows) throws IOException {
    List<Written<V>> saved = new ArrayList<>();
    for (Map.Entry<Long, List<SnapshotIdRange>> containing :
        owner.containingSnapshots().entrySet()) {
      long root = containing.getKey();
      Map<Key, V> later = liveRows(owner, rows);
      for (long tag : tags(root, containing.getValue(), changes).descendingSet()) {
        Map<Key, V> then = rows.at(root, tag);
        for (Key key : Sets.union(then.keySet(), later.keySet())) {
          V before = then.get(key);
          if (!Objects.equals(before, later.get(key))) {
            UndoValue.Builder undo = UndoValue.newBuilder().addAllSpans(containing.getValue());
            if (before != null) {
              undo.setBefore(before.toByteString());
              saved.add(new Written<>(root, new RowChange(tag, table.rowId(key)), before));
            }
            batchWriter.addUndoRecord(
                root, new UndoRecord(new RowChange(tag, table.rowId(key)), undo.build()));
          }
        }
        later = then;
      }
    }
    return saved;
  }

  /** The snapshots in the ranges that are the last before a change, or the last of a range. */
  private NavigableSet<Long> tags(long root, List<SnapshotIdRange> ranges, Set<Long> changes) {
    NavigableSet<Long> tags = new TreeSet<>(Lists.transform(ranges, SnapshotIdRange::getThrough));
    for (long change : changes) {
      Long last = image.snapshotsOf(root).floorKey(change);
      if (last != null && ContainingSnapshots.contains(ranges, last)) {
        tags.add(last);
      }
    }
    return tags;
  }

  private static <V> Map<Key, V> liveRows(InodeHistory owner, Rows<V> rows) {
    return owner.isLive() ? rows.at(0, ScratchDatabase.CURRENT_STATE_ID) : Map.of();
  }

  private static <V> Map<Key, V> single(Key key, @Nullable V value) {
    return value == null ? Map.of() : Map.of(key, value);
  }
}
