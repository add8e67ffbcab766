package dev.varve.namenode.quota;

import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.rows.Payer;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Finds an inode's quota ancestors, nearest first: the directories whose counters include it. The
 * resolved path has all that is needed, so no row is read.
 */
public final class Payers {
  private Payers() {}

  /**
   * The quota ancestors above an inode. In a detached tree they include those that are stored with
   * the top of the tree, which are still charged for it.
   */
  public static List<Payer> of(Node node) {
    return node.parent() == null ? node.live().getPayersList() : forChildOf(node.parent());
  }

  /** The quota ancestors that a child of the directory has, or would have. */
  static List<Payer> forChildOf(@Nullable Node directory) {
    List<Payer> payers = new ArrayList<>();
    int policy = 0;
    for (Node above = directory; above != null; above = above.parent()) {
      if (above.live().getCountId() != 0) {
        payers.add(
            Payer.newBuilder()
                .setDirectory(above.id())
                .setCountId(above.live().getCountId())
                .setStoragePolicy(policy)
                .build());
      }
      policy = policy == 0 ? above.inode().getStoragePolicy() : policy;
      payers.addAll(overriding(policy, above.live().getPayersList()));
    }
    return payers;
  }

  /**
   * The same ancestors for an inode whose own storage policy overrides the inherited one. A policy
   * of 0 means none, and changes nothing.
   */
  static List<Payer> overriding(int policy, List<Payer> payers) {
    return policy == 0
        ? payers
        : payers.stream().map(payer -> payer.toBuilder().setStoragePolicy(policy).build()).toList();
  }
}
