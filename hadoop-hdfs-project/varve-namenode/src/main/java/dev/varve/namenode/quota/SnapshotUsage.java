package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Iterables;
import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.SnapshotInodeLocator.LocatedInode;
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
final class SnapshotUsage {
  /**
   * The snapshot usage of one inode.
   *
   * @param pathIds the ids on its path, from the top down: the directories that are now above the
   *     snapshot root, then the path within the snapshot, ending with the inode itself
   */
  record InodeUsage(QuotaCounts usage, InodeType type, List<Long> pathIds) {
    boolean isDeleted() {
      return usage.names() > 0;
    }

    /** The directories on the path, whose quotas are charged. */
    List<Long> directories() {
      return type == InodeType.DIRECTORY ? pathIds : pathIds.subList(0, pathIds.size() - 1);
    }
  }

  /**
   * The result for one inode.
   *
   * @param inodeUsage null if the inode has no snapshot usage
   * @param roots the snapshot roots whose snapshots can affect the result, even if those snapshots
   *     have been deleted
   */
  record Result(@Nullable InodeUsage inodeUsage, Set<Long> roots) {}

  private static final int PAGE_SIZE = 500;

  /** The cached inodes and paths are dropped after this many inodes, to bound memory. */
  private static final int MAX_CACHED_INODES = 2_000;

  private NamespaceReader reader;
  private SnapshotInodeLocator locator;
  private int cachedInodes;

  /** Uses a new reader, so that no inode or snapshot that the given one has cached is relied on. */
  SnapshotUsage(NamespaceReader reader) {
    this.reader = reader.uncached();
    this.locator = new SnapshotInodeLocator(this.reader);
  }

  /** Null if the inode has no snapshot usage. An inode in a detached tree counts as existing. */
  @Nullable InodeUsage of(long inode) throws StoreException {
    return requireNonNull(ofAll(List.of(inode)).get(inode)).inodeUsage;
  }

  /** Like {@link #of}, for each of some distinct inodes. */
  Map<Long, Result> ofAll(Collection<Long> inodes) throws StoreException {
    Map<Long, Result> results = new HashMap<>();
    for (List<Long> page : Iterables.partition(inodes, PAGE_SIZE)) {
      cachedInodes += page.size();
      if (cachedInodes > MAX_CACHED_INODES) {
        cachedInodes = page.size();
        reader = reader.uncached();
        locator = new SnapshotInodeLocator(reader);
      }
      Map<Long, List<SnapshotIdRange>> deleted = new HashMap<>();
      reader
          .live()
          .readExisting(NamespaceTables.TOMBSTONES, page.stream().map(Key::of).toList())
          .forEach((key, tombstone) -> deleted.put(key.partition(), tombstone.getCarriedList()));
      results.putAll(compute(page, deleted));
    }
    return results;
  }

  /** The snapshot usage that an inode in a deleted tree will have once it is purged. */
  @Nullable InodeUsage afterPurge(ResolvedInode node) throws StoreException {
    List<SnapshotIdRange> ranges = node.containingSnapshots().ranges();
    InodeUsage inodeUsage =
        requireNonNull(compute(List.of(node.id()), Map.of(node.id(), ranges)).get(node.id()))
            .inodeUsage;
    if (inodeUsage == null || !node.isFile()) {
      return inodeUsage;
    }
    LocatedInode then = locator.of(newestIn(ranges), node.id());
    QuotaCounts whole = QuotaCounts.of(then.inode()).withDefaultPolicy(then.policy());
    return whole.space() > inodeUsage.usage.space() ? usageAt(then, whole) : inodeUsage;
  }

  /**
   * Computes the results for a page of inodes.
   *
   * @param deleted the snapshots that contain each of the inodes that count as deleted
   */
  private Map<Long, Result> compute(List<Long> inodes, Map<Long, List<SnapshotIdRange>> deleted)
      throws StoreException {
    Map<Long, SnapshotOnlyBlocks> blocksByInode = SnapshotOnlyBlocks.ofAll(reader, inodes);
    Map<Long, SnapshotRef> newestSnapshots = new HashMap<>();
    for (long inode : inodes) {
      List<SnapshotIdRange> ranges = deleted.get(inode);
      SnapshotRef newest =
          ranges == null
              ? requireNonNull(blocksByInode.get(inode)).newestSnapshot()
              : newestIn(ranges);
      if (!newest.equals(SnapshotRef.NONE)) {
        newestSnapshots.put(inode, newest);
      }
    }
    locator.prefetch(newestSnapshots);
    Map<Long, Result> results = new HashMap<>();
    for (long inode : inodes) {
      SnapshotOnlyBlocks snapshotOnly = requireNonNull(blocksByInode.get(inode));
      List<SnapshotIdRange> ranges = deleted.getOrDefault(inode, List.of());
      QuotaCounts usage =
          deleted.containsKey(inode)
              ? snapshotOnly.sum().plus(QuotaCounts.ONE_NAME)
              : snapshotOnly.sum();
      SnapshotRef snapshot = newestSnapshots.get(inode);
      results.put(
          inode,
          new Result(
              snapshot == null ? null : usageAt(locator.of(snapshot, inode), usage),
              Set.copyOf(Sets.union(snapshotOnly.roots(), QuotaIndex.rootsOf(ranges)))));
    }
    return results;
  }

  private SnapshotRef newestIn(List<SnapshotIdRange> ranges) throws StoreException {
    SnapshotRef newest = SnapshotRef.NONE;
    for (SnapshotIdRange range : ranges) {
      newest = newest.orNewer(range.getRoot(), reader.catalog().newestIn(range));
    }
    return newest;
  }

  private static InodeUsage usageAt(LocatedInode where, QuotaCounts usage) {
    return new InodeUsage(
        usage.withDefaultPolicy(where.policy()), where.inode().getType(), where.pathIds());
  }
}
