package dev.varve.namenode.quota;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.quota.rows.Account;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/**
 * Detects early that a clone, which is still being built as a detached tree, will exceed a quota at
 * its destination.
 */
public final class QuotaRoom {
  private QuotaRoom() {}

  /**
   * Throws the exception that moving the tree into the directory would throw now. It takes no
   * locks, so the move itself verifies the quotas again.
   *
   * @param top the top of the tree: a file, or a directory that has a counter
   */
  public static void require(Tree tree, Node top, Node directory) throws IOException {
    List<Node> limited =
        directory.lineage().stream().filter(above -> above.inode().hasQuota()).toList();
    if (limited.isEmpty()) {
      return;
    }
    List<Key> keys = new ArrayList<>(List.of(Key.of(top.id())));
    limited.forEach(above -> keys.add(Key.of(above.id())));
    Map<Key, Account> accounts = tree.live().present(Accounts.TABLE, keys);
    Account own = accounts.get(Key.of(top.id()));
    Usage coming =
        (own == null ? Usage.of(top.inode()) : new Usage(own.getLive()))
            .under(top.storagePolicy())
            .under(directory.storagePolicy());
    for (Node above : Lists.reverse(limited)) {
      Account account = accounts.get(Key.of(above.id()));
      if (account != null && account.getCountingJob() == 0) {
        Usage used = Accounts.total(account, above);
        QuotaLimits.checkNames(above, used, used.plus(coming));
        QuotaLimits.checkSpace(above, used, used.plus(coming));
      }
    }
  }
}
