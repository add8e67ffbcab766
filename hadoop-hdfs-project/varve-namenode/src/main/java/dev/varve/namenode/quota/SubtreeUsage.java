package dev.varve.namenode.quota;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.namespace.TreeWalk;
import dev.varve.namenode.prerequisite.Prerequisite;
import dev.varve.namenode.prerequisite.PrerequisiteException;
import dev.varve.namenode.quota.rows.UsageCounter;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * The live usage of a locked inode and all beneath it.
 *
 * @param usage if the top is a directory, its own storage policy is not applied
 * @param isInSnapshots whether a snapshot may contain any of the inodes
 */
record SubtreeUsage(QuotaCounts usage, boolean isInSnapshots) {
  /** The most inodes that are walked while a lock is held. */
  static final int MAX_WALKED_INODES = 1_000;

  /**
   * The live usage of a tree, from its counter or from a short walk. If the tree is too large to
   * walk and has no usable counter, the operation must wait for a count and run again.
   */
  static QuotaCounts measure(NamespaceReader reader, ResolvedInode top) throws IOException {
    if (!top.isDirectory()) {
      return QuotaCounts.of(top.inode());
    }
    SubtreeFreezer.awaitNoneBeneath(reader, top);
    UsageCounter counter = counterOf(reader, top);
    if (counter != null && counter.getCountingJob() != 0) {
      throw new FrozenException(counter.getCountingJob());
    }
    if (counter != null && counter.getHiddenTrees() == 0) {
      return new QuotaCounts(counter.getLive());
    }
    SubtreeUsage small = walkIfSmall(reader, top);
    if (small == null) {
      throw new PrerequisiteException(
          "Directory " + top.id() + " has to be counted first",
          new Prerequisite.UsageCount(top.id()));
    }
    return small.usage;
  }

  /** Whether a directory's counter includes detached trees, which would not move with it. */
  static boolean includesDetachedTrees(NamespaceReader reader, ResolvedInode directory)
      throws StoreException {
    UsageCounter counter = counterOf(reader, directory);
    return counter != null && counter.getHiddenTrees() > 0;
  }

  /** Walks the tree; null if it is too large, or a job has frozen some of it. */
  static @Nullable SubtreeUsage walkIfSmall(NamespaceReader reader, ResolvedInode top)
      throws StoreException {
    QuotaCounts usage = QuotaCounts.NONE;
    boolean isInSnapshots = false;
    TreeWalk walk = TreeWalk.resumeAfter(reader, top, top);
    for (ResolvedInode node = top; node != null; node = walk.next()) {
      if (usage.names() == MAX_WALKED_INODES || node.liveState().getFrozenBy() != 0) {
        return null;
      }
      usage = usage.plus(QuotaCounts.of(node, top));
      isInSnapshots |= !node.containingSnapshots().isEmpty();
    }
    return new SubtreeUsage(usage, isInSnapshots);
  }

  private static @Nullable UsageCounter counterOf(NamespaceReader reader, ResolvedInode directory)
      throws StoreException {
    return directory.liveState().getCountId() == 0
        ? null
        : reader.live().read(UsageCounterUpdater.TABLE, Key.of(directory.id()));
  }
}
