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
 * Computes an inode's snapshot usage, and the directories that it is charged to. The snapshot usage
 * of a deleted inode is all that snapshots hold of it. That of an existing file is the bytes and
 * replicas that snapshots hold and the file has given up. It is charged where the newest snapshot
 * that holds any of it has the inode. A batch of inodes takes as few round trips as one.
 */
final class Keepings {
  /**
   * The snapshot usage of one inode.
   *
   * @param within the ids on its path, from the top down: the directories that are now above the
   *     snapshot root, then the path within the snapshot, ending with the inode itself
   */
  record Kept(Usage usage, InodeType type, List<Long> within) {
    boolean isDeleted() {
      return usage.names() > 0;
    }

    /** The directories on the path, whose quotas are charged. */
    List<Long> directories() {
      return type == InodeType.DIRECTORY ? within : within.subList(0, within.size() - 1);
    }
  }

  /**
   * The result for one inode.
   *
   * @param kept null if the inode has no snapshot usage
   * @param roots the snapshot roots whose snapshots can affect the result, even if those snapshots
   *     have been deleted
   */
  record Finding(@Nullable Kept kept, Set<Long> roots) {}

  private static final int PAGE = 500;

  /** The cached inodes and paths are dropped after this many inodes, to bound memory. */
  private static final int MOST_REMEMBERED = 2_000;

  private Tree tree;
  private SnapshotLocations locations;
  private int asked;

  /** Uses a new reader, so that no inode or snapshot that the given one has cached is relied on. */
  Keepings(Tree tree) {
    this.tree = tree.afresh();
    this.locations = new SnapshotLocations(this.tree);
  }

  /** Null if the inode has no snapshot usage. An inode in a detached tree counts as existing. */
  @Nullable Kept of(long inode) throws StoreException {
    return requireNonNull(ofAll(List.of(inode)).get(inode)).kept;
  }

  /** Like {@link #of}, for each of some distinct inodes. */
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

  /** The snapshot usage that an inode in a deleted tree will have once it is purged. */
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

  /**
   * Computes the results for a page of inodes.
   *
   * @param deleted the snapshots that contain each of the inodes that count as deleted
   */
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
