package dev.varve.namenode.quota;

import com.google.common.collect.Iterables;
import com.google.common.collect.LinkedListMultimap;
import com.google.common.collect.ListMultimap;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.EntryHistory;
import dev.varve.namenode.namespace.EntryHistory.Stay;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.namespace.rows.Tombstone;
import dev.varve.namenode.quota.Keepings.Kept;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * Finds the snapshot usage beneath a directory, for a content summary. An inode with snapshot usage
 * has changed since a snapshot, so the undo log has a record of its directory entry. The walk
 * therefore reads the undo records of each directory's entries.
 *
 * <p>Many undo records may name one inode, which must be counted once. A deleted inode is counted
 * only at the record that its newest snapshot reads, so its id need not be remembered. Only the
 * other ids are: files that exist but have given up bytes, inodes that await their purge, and
 * directories that have moved elsewhere.
 */
final class KeptWalk {
  /** The larger a batch of inodes, the more of them share a snapshot, and so a round trip. */
  private static final int MOST_PENDING = 50_000;

  private static final int PAGE = 500;

  private final Tree tree;
  private final long top;
  private final Keepings keepings;
  private final Consumer<Kept> total;
  private final Set<Long> remembered = new HashSet<>();
  private List<Stay> pending = new ArrayList<>();

  /**
   * A directory that has been deleted or moved out, but that a snapshot may have beneath the top of
   * the walk.
   *
   * @param now its live inode; null if it has been purged
   */
  private record Former(long id, @Nullable Node now) {}

  KeptWalk(Tree tree, long top, Consumer<Kept> total) {
    this.tree = tree;
    this.top = top;
    this.keepings = new Keepings(tree);
    this.total = total;
  }

  /** Call this for each live inode of the subtree that is in a snapshot. */
  void visit(Node node) throws StoreException {
    if (node.isDirectory()) {
      EntryHistory.visit(tree.afresh(), node.id(), this::add);
    } else if (node.id() == top || node.live().getSnapshotCount() > 0) {
      add(unrecorded(node.id(), node.inode().getType()));
    }
  }

  void finish() throws StoreException {
    while (!pending.isEmpty()) {
      flush();
    }
  }

  private void add(Stay stay) throws StoreException {
    pending.add(stay);
    if (pending.size() >= MOST_PENDING) {
      flush();
    }
  }

  private void flush() throws StoreException {
    pending.sort(Comparator.comparingLong(Stay::through));
    ListMultimap<Long, Stay> stays = LinkedListMultimap.create();
    pending.forEach(stay -> stays.put(stay.inode(), stay));
    pending = new ArrayList<>();
    List<Former> formers = new ArrayList<>();
    for (List<Long> page : Iterables.partition(stays.keySet(), PAGE)) {
      count(page.stream().filter(inode -> !remembered.contains(inode)).toList(), stays, formers);
    }
    for (Former former : formers) {
      readFormer(former);
    }
  }

  private void count(List<Long> inodes, ListMultimap<Long, Stay> stays, List<Former> formers)
      throws StoreException {
    Tree fresh = tree.afresh();
    Map<Key, Tombstone> tombstones =
        fresh.live().present(Tables.TOMBSTONES, inodes.stream().map(Key::of).toList());
    Map<Long, Node> existing =
        findAll(fresh, inodes.stream().filter(id -> !tombstones.containsKey(Key.of(id))).toList());
    Map<Long, Keepings.Finding> findings =
        keepings.ofAll(
            inodes.stream()
                .filter(
                    id ->
                        stays.get(id).get(0).type() == InodeType.FILE || !existing.containsKey(id))
                .toList());
    for (long inode : inodes) {
      List<Stay> own = stays.get(inode);
      Node now = existing.get(inode);
      Keepings.Finding finding = findings.get(inode);
      Kept kept = finding == null ? null : finding.kept();
      if (now != null && !now.isInTree()) {
        kept = keepings.ofHidden(now);
      }
      boolean counts = kept != null && kept.within().contains(top);
      boolean isFormer =
          own.get(0).type() == InodeType.DIRECTORY
              && (now == null ? kept != null : !now.isWithin(top));
      Tombstone tombstone = tombstones.get(Key.of(inode));
      if (kept != null
          && counts
          && tombstone != null
          && own.stream().allMatch(s -> s.root() != 0)) {
        if (!includesLastStay(own, newestIn(fresh, tombstone), kept)) {
          continue;
        }
      } else if (counts || isFormer) {
        remembered.add(inode);
      }
      if (kept != null && counts) {
        total.accept(kept);
      }
      if (isFormer) {
        formers.add(new Former(inode, now));
      }
    }
  }

  /**
   * Queues the children of a directory that has been deleted or moved out. A purge may be erasing
   * them, so the live entries are read before the undo records that the purge writes.
   */
  private void readFormer(Former former) throws StoreException {
    boolean isHidden = former.now != null && !former.now.isInTree();
    Key after = null;
    for (boolean more = former.now != null; more; ) {
      List<Row<Inode>> page = tree.afresh().live().scan(Tables.ENTRIES, former.id, after, PAGE);
      for (Row<Inode> child : page) {
        if (isHidden || child.value().getType() == InodeType.DIRECTORY) {
          add(unrecorded(child.value().getId(), child.value().getType()));
        }
        after = child.key();
      }
      more = page.size() == PAGE;
    }
    EntryHistory.visit(
        tree.afresh(),
        former.id,
        stay -> add(isHidden ? unrecorded(stay.inode(), stay.type()) : stay));
  }

  /**
   * A placeholder for an inode that was not found through an undo record. Such an inode's id must
   * be remembered, or it could be counted twice.
   */
  private static Stay unrecorded(long inode, InodeType type) {
    return new Stay(inode, type, 0, 0, 0, 0);
  }

  /** Whether one of a deleted inode's former entries is the one that its newest snapshot has. */
  private static boolean includesLastStay(List<Stay> stays, SnapshotId newest, Kept kept) {
    long parent = kept.within().get(kept.within().size() - 2);
    return stays.stream()
        .anyMatch(
            stay ->
                stay.directory() == parent
                    && stay.root() == newest.root()
                    && stay.after() < newest.id()
                    && newest.id() <= stay.through());
  }

  private static SnapshotId newestIn(Tree tree, Tombstone tombstone) throws StoreException {
    SnapshotId newest = SnapshotId.NONE;
    for (Span span : tombstone.getCarriedList()) {
      newest = newest.orNewer(span.getRoot(), tree.catalog().newestIn(span));
    }
    return newest;
  }

  private static Map<Long, Node> findAll(Tree tree, List<Long> inodes) throws StoreException {
    tree.prefetchInodes(inodes);
    Map<Long, Node> found = new HashMap<>();
    for (long inode : inodes) {
      Node node = tree.find(inode);
      if (node != null) {
        found.put(inode, node);
      }
    }
    return found;
  }
}
