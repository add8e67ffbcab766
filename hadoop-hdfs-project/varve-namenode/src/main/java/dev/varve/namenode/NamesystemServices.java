package dev.varve.namenode;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockService;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.Workers;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.ops.UpgradeCalls;
import dev.varve.namenode.quota.QuotaIndexer;
import dev.varve.namenode.quota.Quotas;
import dev.varve.namenode.quota.Review;
import dev.varve.namenode.snapshot.Clones;
import dev.varve.namenode.snapshot.OpenFileCaptures;
import dev.varve.namenode.snapshot.Reclaim;
import dev.varve.namenode.snapshot.Rollbacks;
import dev.varve.namenode.snapshot.Schedules;
import dev.varve.namenode.snapshot.Snapshots;
import dev.varve.namenode.snapshot.UndoPass;
import dev.varve.namenode.verify.Verifier;
import java.time.Clock;
import java.util.List;
import org.apache.hadoop.conf.Configuration;

/** The services beneath the calls, constructed in the order in which they depend on each other. */
final class NamesystemServices {
  final Jobs jobs;
  final Quotas quotas;
  final Namespaces namespaces;
  final FileServices files;
  final Snapshots snapshots;
  final Rollbacks rollbacks;
  final OpenFileCaptures captures;
  final Clones clones;
  final Schedules schedules;
  final Verifier verifier;

  NamesystemServices(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      BlockService blockService,
      Clock clock) {
    Blocks blocks = blockService.blocks();
    jobs = new Jobs(runner, membership::self, clock);
    quotas = new Quotas(runner, jobs, clock);
    namespaces = new Namespaces(conf, runner, blocks, clock, quotas::newTracker);
    files = FileServices.create(conf, namespaces, jobs, blocks, clock);
    snapshots = new Snapshots(conf, jobs);
    rollbacks = new Rollbacks(jobs, snapshots, files.openFiles(), files.graveyard());
    captures = new OpenFileCaptures(namespaces, jobs, files);
    clones = new Clones(jobs, files.graveyard());
    schedules = new Schedules(namespaces, snapshots, captures, membership, clock);
    verifier = new Verifier(namespaces, jobs, blockService.safeMode(), blockService.inspector());
  }

  /** The worker of every kind of job. A new kind is registered here and nowhere else. */
  Workers workers() {
    return Workers.of(
        List.of(
            files.graveyard(),
            files.reshaping(),
            files.concatenation(),
            files.indexer(),
            quotas.newCountWorker(),
            new Review(jobs),
            new QuotaIndexer(namespaces.runner(), jobs),
            captures,
            clones,
            rollbacks,
            new UndoPass(),
            new Reclaim(files.blocks()),
            verifier));
  }

  /** What {@code dfsadmin -finalizeUpgrade} turns on in a store of the oldest format. */
  List<UpgradeCalls.Step> finalizeActions() {
    return List.of(files.indexer()::build, (namespace, root) -> quotas.upgrade(namespace.tree()));
  }
}
