package dev.varve.namenode.migration;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.LockMode;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockReference;
import dev.varve.namenode.blocks.BlockReferences;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.quota.QuotaManager;
import dev.varve.namenode.quota.QuotaTracker;
import java.io.IOException;
import java.time.Clock;
import org.apache.hadoop.conf.Configuration;

/**
 * Creates the counters of imported quotas, and the jobs that compute their usage. Those jobs run
 * once a NameNode starts.
 */
final class QuotaImporter {
  /** Creating a quota counter changes only directories, so no block is ever referenced. */
  private static final class NoBlockReferences implements BlockReferences {
    @Override
    public void addReference(Transaction tx, BlockReference reference, int replication) {
      throw unexpected(reference.blockId());
    }

    @Override
    public void dropReference(Transaction tx, BlockReference reference, int replication) {
      throw unexpected(reference.blockId());
    }

    @Override
    public void addReferences(Transaction tx, long blockId, int replication, int count) {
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

  private final NamespaceRunner namespaceRunner;
  private final QuotaManager quotaManager;

  QuotaImporter(Configuration conf, TransactionRunner runner) {
    Clock clock = Clock.systemUTC();
    quotaManager = new QuotaManager(runner, JobLauncher.forStartingOnly(runner, clock), clock);
    namespaceRunner =
        new NamespaceRunner(conf, runner, new NoBlockReferences(), clock, quotaManager::newTracker);
  }

  /**
   * Starts the job that adds the imported snapshot roots to the quota index, as after an upgrade.
   * Call it before {@link #createCounter}.
   */
  void indexSnapshotRoots() throws IOException {
    namespaceRunner.write(
        ChangeOrigin.INTERNAL,
        namespace -> {
          quotaManager.startIndexing(namespace.reader());
          return true;
        });
  }

  void createCounter(long inode) throws IOException {
    namespaceRunner.write(
        ChangeOrigin.INTERNAL,
        namespace -> {
          ResolvedInode directory =
              requireNonNull(namespace.lock().inode(inode, LockMode.EXCLUSIVE));
          if (directory.liveState().getCountId() == 0) {
            QuotaTracker.of(namespace)
                .changed(directory, directory.inode().toBuilder().clearQuota().build());
          }
          return true;
        });
  }
}
