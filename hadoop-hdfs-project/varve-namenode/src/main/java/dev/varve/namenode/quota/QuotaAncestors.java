package dev.varve.namenode.quota;

import dev.varve.namenode.inode.rows.QuotaAncestor;
import dev.varve.namenode.namespace.ResolvedInode;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Finds an inode's quota ancestors, nearest first: the directories whose counters include it. The
 * resolved path has all that is needed, so no row is read.
 */
public final class QuotaAncestors {
  private QuotaAncestors() {}

  /**
   * The quota ancestors above an inode. In a detached tree they include those that are stored with
   * the top of the tree, which are still charged for it.
   */
  public static List<QuotaAncestor> of(ResolvedInode node) {
    return node.parent() == null ? node.liveState().getPayersList() : forChildOf(node.parent());
  }

  /** The quota ancestors that a child of the directory has, or would have. */
  static List<QuotaAncestor> forChildOf(@Nullable ResolvedInode directory) {
    List<QuotaAncestor> ancestors = new ArrayList<>();
    int policy = 0;
    for (ResolvedInode above = directory; above != null; above = above.parent()) {
      if (above.liveState().getCountId() != 0) {
        ancestors.add(
            QuotaAncestor.newBuilder()
                .setDirectory(above.id())
                .setCountId(above.liveState().getCountId())
                .setStoragePolicy(policy)
                .build());
      }
      policy = policy == 0 ? above.inode().getStoragePolicy() : policy;
      ancestors.addAll(withStoragePolicy(policy, above.liveState().getPayersList()));
    }
    return ancestors;
  }

  /**
   * The same ancestors for an inode whose own storage policy overrides the inherited one. A policy
   * of 0 means none, and changes nothing.
   */
  static List<QuotaAncestor> withStoragePolicy(int policy, List<QuotaAncestor> ancestors) {
    return policy == 0
        ? ancestors
        : ancestors.stream()
            .map(ancestor -> ancestor.toBuilder().setStoragePolicy(policy).build())
            .toList();
  }
}
