package dev.varve.namenode.quota;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.Restart;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.View;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.Place;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.namespace.rows.Tombstone;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Says what only snapshots keep of an inode, and where. That is all of a deleted inode, and of a
 * file that still exists the bytes and replicas that it has given up. It lies where the newest
 * snapshot that keeps any of it has the inode.
 */
final class Keepings {
  /**
   * What is kept of one inode.
   *
   * @param within the inode and its ancestors: in the snapshot, and then those that its root has
   *     now
   */
  record Kept(Usage usage, InodeType type, List<Long> within) {
    boolean isDeleted() {
      return usage.names() > 0;
    }
  }

  private record SnapshotId(long root, long id) {}

  private record Location(Inode inode, int policy, List<Long> within) {}

  private record Seen(SnapshotId snapshot, long inode) {}

  private record Slot(Key extent, long block) {}

  /** The most that any snapshot has of each block beyond the file, and the newest that has any. */
  private static final class Excess {
    final Map<Slot, Usage> blocks = new HashMap<>();
    SnapshotId newest = NO_SNAPSHOT;
  }

  private static final SnapshotId NO_SNAPSHOT = new SnapshotId(0, 0);
  private static final int PAGE = 500;
  private static final int MOST_REMEMBERED = 2_000;

  private final Map<Seen, Location> locations = new HashMap<>();
  private Tree tree;
  private int asked;

  /** Reads afresh, whatever the transaction has seen so far. */
  Keepings(Tree tree) {
    this.tree = tree.afresh();
  }

  /** Null if nothing is kept. An inode in a hidden tree counts as existing. */
  @Nullable Kept of(long inode) throws StoreException {
    if (++asked % MOST_REMEMBERED == 0) {
      tree = tree.afresh();
      locations.clear();
    }
    Tombstone tombstone = tree.live().read(Tables.TOMBSTONES, Key.of(inode));
    if (tombstone != null) {
      return ofDeleted(inode, tombstone.getCarriedList());
    }
    Excess excess = excessOf(inode);
    return excess.blocks.isEmpty() ? null : kept(locate(excess.newest, inode), sum(excess));
  }

  /** What will be kept of an inode that has been deleted, but not yet erased. */
  @Nullable Kept ofHidden(Node node) throws StoreException {
    Kept kept = ofDeleted(node.id(), node.cover().spans());
    if (kept == null || !node.isFile()) {
      return kept;
    }
    Location then = locate(newestIn(node.cover().spans()), node.id());
    Usage whole = Usage.of(then.inode).under(then.policy);
    return whole.space() > kept.usage.space() ? kept(then, whole) : kept;
  }

  private @Nullable Kept ofDeleted(long inode, List<Span> cover) throws StoreException {
    SnapshotId newest = newestIn(cover);
    if (newest.equals(NO_SNAPSHOT)) {
      return null;
    }
    Location then = locate(newest, inode);
    boolean isFile = then.inode.getType() == InodeType.FILE;
    return kept(then, isFile ? sum(excessOf(inode)).plus(Usage.ONE_NAME) : Usage.ONE_NAME);
  }

  private SnapshotId newestIn(List<Span> cover) throws StoreException {
    SnapshotId newest = NO_SNAPSHOT;
    for (Span span : cover) {
      long id = tree.catalog().newestIn(span);
      newest = id > newest.id ? new SnapshotId(span.getRoot(), id) : newest;
    }
    return newest;
  }

  private Excess excessOf(long file) throws StoreException {
    Excess excess = new Excess();
    UndoLog.forEachPage(
        tree.tx(),
        file,
        Tables.EXTENTS,
        PAGE,
        (root, records) -> {
          List<Key> keys = Lists.transform(records, record -> record.change().row().key());
          List<@Nullable FileExtent> live = tree.live().readAll(Tables.EXTENTS, keys);
          for (int i = 0; i < records.size(); i++) {
            add(excess, root, records.get(i), live.get(i));
          }
        });
    return excess;
  }

  private void add(Excess excess, long root, LogRecord record, @Nullable FileExtent now)
      throws StoreException {
    FileExtent then = record.extent();
    if (then == null) {
      return;
    }
    Usage beyond = Usage.ofBytes(then.getLength(), then.getReplication());
    if (now != null && now.getBlockId() == then.getBlockId()) {
      beyond =
          beyond.minus(
              Usage.ofBytes(
                  Math.min(then.getLength(), now.getLength()),
                  Math.min(then.getReplication(), now.getReplication())));
    }
    long snapshot = beyond.space() == 0 ? 0 : record.newestReader(tree, root);
    if (snapshot == 0) {
      return;
    }
    excess.blocks.merge(
        new Slot(record.change().row().key(), then.getBlockId()),
        beyond,
        (one, other) -> other.space() > one.space() ? other : one);
    excess.newest = snapshot > excess.newest.id ? new SnapshotId(root, snapshot) : excess.newest;
  }

  private Location locate(SnapshotId snapshot, long id) throws StoreException {
    Seen seen = new Seen(snapshot, id);
    Location known = locations.get(seen);
    if (known == null) {
      known = id == snapshot.root ? locateRoot(snapshot) : locateBeneathRoot(snapshot, id);
      locations.put(seen, known);
    }
    return known;
  }

  private Location locateRoot(SnapshotId snapshot) throws StoreException {
    Inode then = found(tree.catalog().byId(snapshot.root, snapshot.id)).getRoot();
    Node parent = found(tree.find(snapshot.root)).parent();
    return parent == null
        ? beneath(then, 0, List.of())
        : beneath(then, parent.storagePolicy(), Lists.transform(parent.lineage(), Node::id));
  }

  private Location locateBeneathRoot(SnapshotId snapshot, long id) throws StoreException {
    View view = tree.viewOf(snapshot.root, snapshot.id);
    Place place = found(view.read(Tables.PLACES, Key.of(id)));
    Inode inode = found(view.read(Tables.ENTRIES, Tables.entry(place)));
    // What was read of a deleted snapshot may lead in a circle.
    if (inode.getId() != id || tree.catalog().byId(snapshot.root, snapshot.id) == null) {
      throw new Restart();
    }
    Location parent = locate(snapshot, place.getParent());
    return beneath(inode, parent.policy, parent.within);
  }

  private static Location beneath(Inode inode, int inherited, List<Long> ancestors) {
    return new Location(
        inode,
        inode.getStoragePolicy() == 0 ? inherited : inode.getStoragePolicy(),
        ImmutableList.<Long>builder().addAll(ancestors).add(inode.getId()).build());
  }

  private static Kept kept(Location where, Usage usage) {
    return new Kept(usage.under(where.policy), where.inode.getType(), where.within);
  }

  private static Usage sum(Excess excess) {
    return excess.blocks.values().stream().reduce(Usage.NONE, Usage::plus);
  }

  /** A row is missing only if its snapshot has just been deleted. */
  private static <T> T found(@Nullable T row) {
    if (row == null) {
      throw new Restart();
    }
    return row;
  }
}
