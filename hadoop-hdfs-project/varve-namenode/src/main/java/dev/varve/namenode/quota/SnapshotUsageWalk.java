package dev.varve.namenode.quota;

import com.google.common.collect.Iterables;
import com.google.common.collect.LinkedListMultimap;
import com.google.common.collect.ListMultimap;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.Tombstone;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.SnapshotUsage.InodeUsage;
import dev.varve.namenode.undolog.ChildHistory;
import dev.varve.namenode.undolog.ChildHistory.FormerChild;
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
final class SnapshotUsageWalk {
  /** The larger a batch of inodes, the more of them share a snapshot, and so a round trip. */
  private static final int MAX_PENDING = 50_000;

  private static final int PAGE_SIZE = 500;

  private final NamespaceReader reader;
  private final long top;
  private final SnapshotUsage snapshotUsage;
  private final Consumer<InodeUsage> consumer;
  private final Set<Long> remembered = new HashSet<>();
  private List<FormerChild> pending = new ArrayList<>();

  /**
   * A directory that has been deleted or moved out, but that a snapshot may have beneath the top of
   * the walk.
   *
   * @param now its live inode; null if it has been purged
   */
  private record FormerDirectory(long id, @Nullable ResolvedInode now) {}

  SnapshotUsageWalk(NamespaceReader reader, long top, Consumer<InodeUsage> consumer) {
    this.reader = reader;
    this.top = top;
    this.snapshotUsage = new SnapshotUsage(reader);
    this.consumer = consumer;
  }

  /** Call this for each live inode of the subtree that is in a snapshot. */
  void visit(ResolvedInode node) throws StoreException {
    if (node.isDirectory()) {
      ChildHistory.visit(reader.uncached(), node.id(), this::add);
    } else if (node.id() == top || node.liveState().getSnapshotCount() > 0) {
      add(withoutUndoRecord(node.id(), node.inode().getType()));
    }
  }

  void finish() throws StoreException {
    while (!pending.isEmpty()) {
      flush();
    }
  }

  private void add(FormerChild child) throws StoreException {
    pending.add(child);
    if (pending.size() >= MAX_PENDING) {
      flush();
    }
  }

  private void flush() throws StoreException {
    pending.sort(Comparator.comparingLong(FormerChild::through));
    ListMultimap<Long, FormerChild> formerEntries = LinkedListMultimap.create();
    pending.forEach(child -> formerEntries.put(child.inode(), child));
    pending = new ArrayList<>();
    List<FormerDirectory> formerDirectories = new ArrayList<>();
    for (List<Long> page : Iterables.partition(formerEntries.keySet(), PAGE_SIZE)) {
      count(
          page.stream().filter(inode -> !remembered.contains(inode)).toList(),
          formerEntries,
          formerDirectories);
    }
    for (FormerDirectory former : formerDirectories) {
      queueChildrenOf(former);
    }
  }

  private void count(
      List<Long> inodes,
      ListMultimap<Long, FormerChild> formerEntries,
      List<FormerDirectory> formerDirectories)
      throws StoreException {
    NamespaceReader fresh = reader.uncached();
    Map<Key, Tombstone> tombstones =
        fresh
            .live()
            .readExisting(NamespaceTables.TOMBSTONES, inodes.stream().map(Key::of).toList());
    Map<Long, ResolvedInode> existing =
        findAll(fresh, inodes.stream().filter(id -> !tombstones.containsKey(Key.of(id))).toList());
    Map<Long, SnapshotUsage.Result> results =
        snapshotUsage.ofAll(
            inodes.stream()
                .filter(
                    id ->
                        formerEntries.get(id).get(0).type() == InodeType.FILE
                            || !existing.containsKey(id))
                .toList());
    for (long inode : inodes) {
      List<FormerChild> own = formerEntries.get(inode);
      ResolvedInode now = existing.get(inode);
      SnapshotUsage.Result result = results.get(inode);
      InodeUsage inodeUsage = result == null ? null : result.inodeUsage();
      if (now != null && !now.hasPath()) {
        inodeUsage = snapshotUsage.afterPurge(now);
      }
      boolean isBeneathTop = inodeUsage != null && inodeUsage.pathIds().contains(top);
      boolean isFormer =
          own.get(0).type() == InodeType.DIRECTORY
              && (now == null ? inodeUsage != null : !now.isWithin(top));
      Tombstone tombstone = tombstones.get(Key.of(inode));
      if (inodeUsage != null
          && isBeneathTop
          && tombstone != null
          && own.stream().allMatch(child -> child.root() != 0)) {
        if (!includesNewestEntry(own, newestIn(fresh, tombstone), inodeUsage)) {
          continue;
        }
      } else if (isBeneathTop || isFormer) {
        remembered.add(inode);
      }
      if (inodeUsage != null && isBeneathTop) {
        consumer.accept(inodeUsage);
      }
      if (isFormer) {
        formerDirectories.add(new FormerDirectory(inode, now));
      }
    }
  }

  /**
   * Queues the children of a directory that has been deleted or moved out. A purge may be removing
   * them, so the live entries are read before the undo records that the purge writes.
   */
  private void queueChildrenOf(FormerDirectory former) throws StoreException {
    boolean isDetached = former.now != null && !former.now.hasPath();
    Key after = null;
    for (boolean more = former.now != null; more; ) {
      List<Row<Inode>> page =
          reader.uncached().live().scan(NamespaceTables.ENTRIES, former.id, after, PAGE_SIZE);
      for (Row<Inode> child : page) {
        if (isDetached || child.value().getType() == InodeType.DIRECTORY) {
          add(withoutUndoRecord(child.value().getId(), child.value().getType()));
        }
        after = child.key();
      }
      more = page.size() == PAGE_SIZE;
    }
    ChildHistory.visit(
        reader.uncached(),
        former.id,
        child -> add(isDetached ? withoutUndoRecord(child.inode(), child.type()) : child));
  }

  /**
   * A placeholder for an inode that was not found through an undo record. Such an inode's id must
   * be remembered, or it could be counted twice.
   */
  private static FormerChild withoutUndoRecord(long inode, InodeType type) {
    return new FormerChild(inode, type, 0, 0, 0, 0);
  }

  /** Whether one of a deleted inode's former entries is the one that its newest snapshot has. */
  private static boolean includesNewestEntry(
      List<FormerChild> formerEntries, SnapshotRef newest, InodeUsage inodeUsage) {
    long parent = inodeUsage.pathIds().get(inodeUsage.pathIds().size() - 2);
    return formerEntries.stream()
        .anyMatch(
            child ->
                child.directory() == parent
                    && child.root() == newest.root()
                    && child.after() < newest.id()
                    && newest.id() <= child.through());
  }

  private static SnapshotRef newestIn(NamespaceReader reader, Tombstone tombstone)
      throws StoreException {
    SnapshotRef newest = SnapshotRef.NONE;
    for (SnapshotIdRange range : tombstone.getCarriedList()) {
      newest = newest.orNewer(range.getRoot(), reader.catalog().newestIn(range));
    }
    return newest;
  }

  private static Map<Long, ResolvedInode> findAll(NamespaceReader reader, List<Long> inodes)
      throws StoreException {
    reader.prefetchInodes(inodes);
    Map<Long, ResolvedInode> found = new HashMap<>();
    for (long inode : inodes) {
      ResolvedInode node = reader.findById(inode);
      if (node != null) {
        found.put(inode, node);
      }
    }
    return found;
  }
}
