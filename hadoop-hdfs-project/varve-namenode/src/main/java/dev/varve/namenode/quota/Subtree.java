package dev.varve.namenode.quota;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.TreeWalk;
import dev.varve.namenode.prerequisite.Prerequisite;
import dev.varve.namenode.prerequisite.PrerequisiteException;
import dev.varve.namenode.quota.rows.Account;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * The live usage of a locked inode and all beneath it.
 *
 * @param usage if the top is a directory, its own storage policy is not applied
 * @param isInSnapshots whether a snapshot may contain any of the inodes
 */
record Subtree(Usage usage, boolean isInSnapshots) {
  /** The most inodes that are walked while a lock is held. */
  static final int SMALL = 1_000;

  /**
   * The live usage of a tree, from its counter or from a short walk. If the tree is too large to
   * walk and has no usable counter, the operation must wait for a count and run again.
   */
  static Usage measure(Tree tree, Node top) throws IOException {
    if (!top.isDirectory()) {
      return Usage.of(top.inode());
    }
    Freezes.awaitNoneBeneath(tree, top);
    Account account = accountOf(tree, top);
    if (account != null && account.getCountingJob() != 0) {
      throw new FrozenException(account.getCountingJob());
    }
    if (account != null && account.getHiddenTrees() == 0) {
      return new Usage(account.getLive());
    }
    Subtree small = ifSmall(tree, top);
    if (small == null) {
      throw new PrerequisiteException(
          "Directory " + top.id() + " has to be counted first",
          new Prerequisite.UsageCount(top.id()));
    }
    return small.usage;
  }

  /** Whether a directory's counter includes detached trees, which would not move with it. */
  static boolean paysForHiddenTrees(Tree tree, Node directory) throws StoreException {
    Account account = accountOf(tree, directory);
    return account != null && account.getHiddenTrees() > 0;
  }

  /** Walks the tree; null if it is too large, or a job has frozen some of it. */
  static @Nullable Subtree ifSmall(Tree tree, Node top) throws StoreException {
    Usage usage = Usage.NONE;
    boolean isInSnapshots = false;
    TreeWalk walk = TreeWalk.after(tree, top, top);
    for (Node node = top; node != null; node = walk.next()) {
      if (usage.names() == SMALL || node.live().getFrozenBy() != 0) {
        return null;
      }
      usage = usage.plus(Usage.of(node, top));
      isInSnapshots |= !node.cover().isEmpty();
    }
    return new Subtree(usage, isInSnapshots);
  }

  private static @Nullable Account accountOf(Tree tree, Node directory) throws StoreException {
    return directory.live().getCountId() == 0
        ? null
        : tree.live().read(Accounts.TABLE, Key.of(directory.id()));
  }
}
