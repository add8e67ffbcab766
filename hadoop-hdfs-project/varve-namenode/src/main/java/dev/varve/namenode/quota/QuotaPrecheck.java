package dev.varve.namenode.quota;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.rows.UsageCounter;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/**
 * Detects early that a clone, which is still being built as a detached tree, will exceed a quota at
 * its destination.
 */
public final class QuotaPrecheck {
  private QuotaPrecheck() {}

  /**
   * Throws the exception that moving the tree into the directory would throw now. It takes no
   * locks, so the move itself verifies the quotas again.
   *
   * @param top the top of the tree: a file, or a directory that has a counter
   */
  public static void verifyFits(NamespaceReader reader, ResolvedInode top, ResolvedInode directory)
      throws IOException {
    List<ResolvedInode> limited =
        directory.pathInodes().stream().filter(above -> above.inode().hasQuota()).toList();
    if (limited.isEmpty()) {
      return;
    }
    List<Key> keys = new ArrayList<>(List.of(Key.of(top.id())));
    limited.forEach(above -> keys.add(Key.of(above.id())));
    Map<Key, UsageCounter> counters = reader.live().readExisting(UsageCounterUpdater.TABLE, keys);
    UsageCounter own = counters.get(Key.of(top.id()));
    QuotaCounts added =
        (own == null ? QuotaCounts.of(top.inode()) : new QuotaCounts(own.getLive()))
            .withDefaultPolicy(top.storagePolicy())
            .withDefaultPolicy(directory.storagePolicy());
    for (ResolvedInode above : Lists.reverse(limited)) {
      UsageCounter counter = counters.get(Key.of(above.id()));
      if (counter != null && counter.getCountingJob() == 0) {
        QuotaCounts used = UsageCounterUpdater.total(counter, above);
        QuotaLimits.verifyNamespaceQuota(above, used, used.plus(added));
        QuotaLimits.verifyStoragespaceQuota(above, used, used.plus(added));
      }
    }
  }
}
