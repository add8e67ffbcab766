package dev.varve.namenode.quota;

import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.rows.Payer;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Finds the counted directories that pay for an inode, nearest first. It reads no row. */
public final class Payers {
  private Payers() {}

  /** Those above the inode, or those that its hidden tree came from. */
  public static List<Payer> of(Node node) {
    return node.parent() == null ? node.live().getPayersList() : forChildOf(node.parent());
  }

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

  /** The payers as they see something that has a policy of its own, unless that is 0. */
  static List<Payer> overriding(int policy, List<Payer> payers) {
    return policy == 0
        ? payers
        : payers.stream().map(payer -> payer.toBuilder().setStoragePolicy(policy).build()).toList();
  }
}
