package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ImmutableList;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Finds an inode's ancestors and storage policy in a snapshot. It reads one level of the tree at a
 * time for many inodes, and caches the results.
 */
final class SnapshotInodeLocator {
  /**
   * An inode as a snapshot has it. Above the snapshot root, the ancestors are the live ones.
   *
   * @param policy its storage policy, its own or inherited
   * @param pathIds the ids of its ancestors from the top down, and then its own
   */
  record LocatedInode(Inode inode, int policy, List<Long> pathIds) {}

  private record CacheKey(SnapshotRef snapshot, long inode) {}

  private final NamespaceReader reader;
  private final Map<CacheKey, LocatedInode> cache = new HashMap<>();

  SnapshotInodeLocator(NamespaceReader reader) {
    this.reader = reader;
  }

  /** Locates an inode in a snapshot, which must contain it. */
  LocatedInode of(SnapshotRef snapshot, long inode) throws StoreException {
    locate(snapshot, List.of(inode));
    return requireNonNull(cache.get(new CacheKey(snapshot, inode)));
  }

  /** Finds a page of inodes, each in its own snapshot. */
  void prefetch(Map<Long, SnapshotRef> snapshots) throws StoreException {
    ListMultimap<SnapshotRef, Long> inodes = ArrayListMultimap.create();
    snapshots.forEach((inode, snapshot) -> inodes.put(snapshot, inode));
    for (SnapshotRef snapshot : inodes.keySet()) {
      locate(snapshot, inodes.get(snapshot));
    }
  }

  private void locate(SnapshotRef snapshot, List<Long> inodes) throws StoreException {
    List<Key> unknown = new ArrayList<>();
    for (long inode : new LinkedHashSet<>(inodes)) {
      CacheKey cacheKey = new CacheKey(snapshot, inode);
      if (inode == snapshot.root() && !cache.containsKey(cacheKey)) {
        cache.put(cacheKey, locateRoot(snapshot));
      } else if (!cache.containsKey(cacheKey)) {
        unknown.add(Key.of(inode));
      }
    }
    if (unknown.isEmpty()) {
      return;
    }
    RowView view = reader.viewOf(snapshot.root(), snapshot.id());
    List<Key> entries = new ArrayList<>();
    for (InodeLocation location : view.readAll(NamespaceTables.LOCATIONS, unknown)) {
      entries.add(NamespaceTables.entryKey(requireFound(location)));
    }
    List<@Nullable Inode> rows = view.readAll(NamespaceTables.ENTRIES, entries);
    // Rows read from a snapshot that has been deleted may form a cycle, so check that it exists.
    requireFound(reader.catalog().byId(snapshot.root(), snapshot.id()));
    for (int i = 0; i < unknown.size(); i++) {
      if (requireFound(rows.get(i)).getId() != unknown.get(i).partition()) {
        throw new RestartTransactionException();
      }
    }
    locate(snapshot, Lists.transform(entries, Key::partition));
    for (int i = 0; i < unknown.size(); i++) {
      LocatedInode parent =
          requireNonNull(cache.get(new CacheKey(snapshot, entries.get(i).partition())));
      cache.put(
          new CacheKey(snapshot, unknown.get(i).partition()),
          beneath(requireFound(rows.get(i)), parent.policy, parent.pathIds));
    }
  }

  private LocatedInode locateRoot(SnapshotRef snapshot) throws StoreException {
    Inode then = requireFound(reader.catalog().byId(snapshot.root(), snapshot.id())).getRoot();
    ResolvedInode parent = requireFound(reader.findById(snapshot.root())).parent();
    return parent == null
        ? beneath(then, 0, List.of())
        : beneath(
            then, parent.storagePolicy(), Lists.transform(parent.pathInodes(), ResolvedInode::id));
  }

  private static LocatedInode beneath(Inode inode, int inherited, List<Long> ancestors) {
    return new LocatedInode(
        inode,
        inode.getStoragePolicy() == 0 ? inherited : inode.getStoragePolicy(),
        ImmutableList.<Long>builder().addAll(ancestors).add(inode.getId()).build());
  }

  /**
   * Restarts the transaction if a row is missing, which means that its snapshot was just deleted.
   */
  private static <T> T requireFound(@Nullable T row) {
    if (row == null) {
      throw new RestartTransactionException();
    }
    return row;
  }
}
