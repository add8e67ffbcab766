package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ImmutableList;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.Restart;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.View;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Place;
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
final class SnapshotLocations {
  /**
   * An inode as a snapshot has it. Above the snapshot root, the ancestors are the live ones.
   *
   * @param policy its storage policy, its own or inherited
   * @param within the ids of its ancestors from the top down, and then its own
   */
  record Location(Inode inode, int policy, List<Long> within) {}

  private record Seen(SnapshotId snapshot, long inode) {}

  private final Tree tree;
  private final Map<Seen, Location> known = new HashMap<>();

  SnapshotLocations(Tree tree) {
    this.tree = tree;
  }

  /** Locates an inode in a snapshot, which must contain it. */
  Location of(SnapshotId snapshot, long inode) throws StoreException {
    locate(snapshot, List.of(inode));
    return requireNonNull(known.get(new Seen(snapshot, inode)));
  }

  /** Finds a page of inodes, each in its own snapshot. */
  void prefetch(Map<Long, SnapshotId> snapshots) throws StoreException {
    ListMultimap<SnapshotId, Long> inodes = ArrayListMultimap.create();
    snapshots.forEach((inode, snapshot) -> inodes.put(snapshot, inode));
    for (SnapshotId snapshot : inodes.keySet()) {
      locate(snapshot, inodes.get(snapshot));
    }
  }

  private void locate(SnapshotId snapshot, List<Long> inodes) throws StoreException {
    List<Key> unknown = new ArrayList<>();
    for (long inode : new LinkedHashSet<>(inodes)) {
      Seen seen = new Seen(snapshot, inode);
      if (inode == snapshot.root() && !known.containsKey(seen)) {
        known.put(seen, locateRoot(snapshot));
      } else if (!known.containsKey(seen)) {
        unknown.add(Key.of(inode));
      }
    }
    if (unknown.isEmpty()) {
      return;
    }
    View view = tree.viewOf(snapshot.root(), snapshot.id());
    List<Key> entries = new ArrayList<>();
    for (Place place : view.readAll(Tables.PLACES, unknown)) {
      entries.add(Tables.entry(found(place)));
    }
    List<@Nullable Inode> rows = view.readAll(Tables.ENTRIES, entries);
    // Rows read from a snapshot that has been deleted may form a cycle, so check that it exists.
    found(tree.catalog().byId(snapshot.root(), snapshot.id()));
    for (int i = 0; i < unknown.size(); i++) {
      if (found(rows.get(i)).getId() != unknown.get(i).partition()) {
        throw new Restart();
      }
    }
    locate(snapshot, Lists.transform(entries, Key::partition));
    for (int i = 0; i < unknown.size(); i++) {
      Location parent = requireNonNull(known.get(new Seen(snapshot, entries.get(i).partition())));
      known.put(
          new Seen(snapshot, unknown.get(i).partition()),
          beneath(found(rows.get(i)), parent.policy, parent.within));
    }
  }

  private Location locateRoot(SnapshotId snapshot) throws StoreException {
    Inode then = found(tree.catalog().byId(snapshot.root(), snapshot.id())).getRoot();
    Node parent = found(tree.find(snapshot.root())).parent();
    return parent == null
        ? beneath(then, 0, List.of())
        : beneath(then, parent.storagePolicy(), Lists.transform(parent.lineage(), Node::id));
  }

  private static Location beneath(Inode inode, int inherited, List<Long> ancestors) {
    return new Location(
        inode,
        inode.getStoragePolicy() == 0 ? inherited : inode.getStoragePolicy(),
        ImmutableList.<Long>builder().addAll(ancestors).add(inode.getId()).build());
  }

  /**
   * Restarts the transaction if a row is missing, which means that its snapshot was just deleted.
   */
  private static <T> T found(@Nullable T row) {
    if (row == null) {
      throw new Restart();
    }
    return row;
  }
}
