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

/** Tells early that a hidden tree, which is still growing, will not fit where it is to go. */
public final class QuotaRoom {
  private QuotaRoom() {}

  /**
   * Refuses as moving the tree into the directory would now. It takes no locks, so the move itself
   * has the last word.
   *
   * @param top a file, or a directory that is being counted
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
