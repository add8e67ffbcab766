package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Iterables;
import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.quota.SnapshotLocations.Location;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Says what only snapshots keep of an inode, and where. That is all of a deleted inode, and of a
 * file that still exists the bytes and replicas that it has given up. It lies where the newest
 * snapshot that keeps any of it has the inode. Many inodes take as few round trips as one.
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

    /** Those of them that can have a quota. */
    List<Long> directories() {
      return type == InodeType.DIRECTORY ? within : within.subList(0, within.size() - 1);
    }
  }

  /**
   * The answer for one inode.
   *
   * @param kept null if nothing is kept
   * @param roots those whose snapshots have a say in that, even if the snapshots are gone
   */
  record Finding(@Nullable Kept kept, Set<Long> roots) {}

  private static final int PAGE = 500;
  private static final int MOST_REMEMBERED = 2_000;

  private Tree tree;
  private SnapshotLocations locations;
  private int asked;

  /** Reads afresh, whatever the transaction has seen so far. */
  Keepings(Tree tree) {
    this.tree = tree.afresh();
    this.locations = new SnapshotLocations(this.tree);
  }

  /** Null if nothing is kept. An inode in a hidden tree counts as existing. */
  @Nullable Kept of(long inode) throws StoreException {
    return requireNonNull(ofAll(List.of(inode)).get(inode)).kept;
  }

  /** The same for each of some distinct inodes. */
  Map<Long, Finding> ofAll(Collection<Long> inodes) throws StoreException {
    Map<Long, Finding> findings = new HashMap<>();
    for (List<Long> page : Iterables.partition(inodes, PAGE)) {
      asked += page.size();
      if (asked > MOST_REMEMBERED) {
        asked = page.size();
        tree = tree.afresh();
        locations = new SnapshotLocations(tree);
      }
      Map<Long, List<Span>> deleted = new HashMap<>();
      tree.live()
          .present(Tables.TOMBSTONES, page.stream().map(Key::of).toList())
          .forEach((key, tombstone) -> deleted.put(key.partition(), tombstone.getCarriedList()));
      findings.putAll(find(page, deleted));
    }
    return findings;
  }

  /** What will be kept of an inode that has been deleted, but not yet erased. */
  @Nullable Kept ofHidden(Node node) throws StoreException {
    List<Span> cover = node.cover().spans();
    Kept kept =
        requireNonNull(find(List.of(node.id()), Map.of(node.id(), cover)).get(node.id())).kept;
    if (kept == null || !node.isFile()) {
      return kept;
    }
    Location then = locations.of(newestIn(cover), node.id());
    Usage whole = Usage.of(then.inode()).under(then.policy());
    return whole.space() > kept.usage.space() ? kept(then, whole) : kept;
  }

  private Map<Long, Finding> find(List<Long> inodes, Map<Long, List<Span>> deleted)
      throws StoreException {
    Map<Long, BlockExcess> excesses = BlockExcess.ofAll(tree, inodes);
    Map<Long, SnapshotId> keepers = new HashMap<>();
    for (long inode : inodes) {
      List<Span> cover = deleted.get(inode);
      SnapshotId newest =
          cover == null ? requireNonNull(excesses.get(inode)).newest() : newestIn(cover);
      if (!newest.equals(SnapshotId.NONE)) {
        keepers.put(inode, newest);
      }
    }
    locations.prefetch(keepers);
    Map<Long, Finding> findings = new HashMap<>();
    for (long inode : inodes) {
      BlockExcess excess = requireNonNull(excesses.get(inode));
      List<Span> cover = deleted.getOrDefault(inode, List.of());
      Usage usage = deleted.containsKey(inode) ? excess.sum().plus(Usage.ONE_NAME) : excess.sum();
      SnapshotId keeper = keepers.get(inode);
      findings.put(
          inode,
          new Finding(
              keeper == null ? null : kept(locations.of(keeper, inode), usage),
              Set.copyOf(Sets.union(excess.roots(), RootLedgers.rootsOf(cover)))));
    }
    return findings;
  }

  private SnapshotId newestIn(List<Span> cover) throws StoreException {
    SnapshotId newest = SnapshotId.NONE;
    for (Span span : cover) {
      newest = newest.orNewer(span.getRoot(), tree.catalog().newestIn(span));
    }
    return newest;
  }

  private static Kept kept(Location where, Usage usage) {
    return new Kept(usage.under(where.policy()), where.inode().getType(), where.within());
  }
}
