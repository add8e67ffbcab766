package dev.varve.namenode.migration;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.LockMode;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockReferences;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.quota.QuotaMeter;
import dev.varve.namenode.quota.Quotas;
import java.io.IOException;
import java.time.Clock;
import org.apache.hadoop.conf.Configuration;

/**
 * Creates the counters of imported quotas, and the jobs that compute their usage. Those jobs run
 * once a NameNode starts.
 */
final class QuotaImport {
  /** Creating a quota counter changes only directories, so no block is ever referenced. */
  private static final class NoExtents implements BlockReferences {
    @Override
    public void reference(Transaction tx, long blockId, int replication, int count) {
      throw unexpected(blockId);
    }

    @Override
    public void seal(Transaction tx, long blockId) {
      throw unexpected(blockId);
    }

    private static IllegalStateException unexpected(long blockId) {
      return new IllegalStateException("importing a quota touched block " + blockId);
    }
  }

  private final Namespaces namespaces;
  private final Quotas quotas;

  QuotaImport(Configuration conf, TransactionRunner runner) {
    Clock clock = Clock.systemUTC();
    quotas = new Quotas(runner, Jobs.leftToOthers(runner, clock), clock);
    namespaces = new Namespaces(conf, runner, new NoExtents(), clock, quotas::newTracker);
  }

  /**
   * Starts the job that adds the imported snapshot roots to the quota index, as after an upgrade.
   * Call it before {@link #adopt}.
   */
  void adoptRoots() throws IOException {
    namespaces.write(
        ChangeOrigin.INTERNAL,
        namespace -> {
          quotas.upgrade(namespace.tree());
          return true;
        });
  }

  void adopt(long inode) throws IOException {
    namespaces.write(
        ChangeOrigin.INTERNAL,
        namespace -> {
          Node directory = requireNonNull(namespace.lock().inode(inode, LockMode.EXCLUSIVE));
          if (directory.live().getCountId() == 0) {
            QuotaMeter.of(namespace)
                .changed(directory, directory.inode().toBuilder().clearQuota().build());
          }
          return true;
        });
  }
}
