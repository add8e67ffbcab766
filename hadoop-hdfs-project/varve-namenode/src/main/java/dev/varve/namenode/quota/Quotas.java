package dev.varve.namenode.quota;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.quota.rows.Account;
import java.io.IOException;
import java.util.List;
import java.util.stream.LongStream;
import org.apache.hadoop.fs.QuotaUsage;

/** Puts quotas to work in a NameNode. */
public final class Quotas {
  private Quotas() {}

  public static void format(Transaction tx) throws StoreException {
    KeptLedger.format(tx);
  }

  public static void install(Namespaces namespaces, Jobs jobs) {
    IdSequence ids = new IdSequence(namespaces.runner(), "quota counts", 1, namespaces.clock());
    namespaces.meterWith(namespace -> new QuotaMeter(namespace, jobs, ids));
    jobs.employ(new Counting(ids));
    jobs.employ(new Review());
  }

  /** The jobs that are still working out what a directory is charged. */
  public static List<Long> jobsFor(Tree tree, long directory) throws StoreException {
    Account account = tree.live().read(Accounts.TABLE, Key.of(directory));
    return account == null
        ? List.of()
        : LongStream.of(account.getCountingJob(), KeptLedger.control(tree.tx()).getReviewJob())
            .filter(job -> job != 0)
            .boxed()
            .toList();
  }

  /** An inode's limits and usage: from its counter if it has one, or else from a walk. */
  public static QuotaUsage usageOf(Tree tree, Node node) throws IOException {
    Account account =
        node.live().getCountId() == 0 || node.live().getRestoring() != 0
            ? null
            : tree.live().read(Accounts.TABLE, Key.of(node.id()));
    boolean isExact =
        account != null
            && account.getId() != 0
            && account.getCountingJob() == 0
            && KeptLedger.control(tree.tx()).getReviewJob() == 0;
    Usage used =
        account != null && isExact ? Accounts.total(account, node) : Summary.of(tree, node).total();
    QuotaUsage.Builder report = new QuotaUsage.Builder().fileAndDirectoryCount(used.names());
    QuotaLimits.report(node.inode(), used, report);
    return report.build();
  }
}
