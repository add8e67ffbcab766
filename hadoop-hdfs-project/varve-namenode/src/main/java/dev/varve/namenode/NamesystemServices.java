package dev.varve.namenode;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.blocks.BlockService;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.files.BlockReferenceIndexer;
import dev.varve.namenode.files.CorruptFileFinder;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.Workers;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.ops.UpgradeCalls;
import dev.varve.namenode.quota.QuotaIndexer;
import dev.varve.namenode.quota.QuotaManager;
import dev.varve.namenode.quota.QuotaReviewWorker;
import dev.varve.namenode.snapshot.CloneWorker;
import dev.varve.namenode.snapshot.OpenFileCaptureManager;
import dev.varve.namenode.snapshot.ReclaimWorker;
import dev.varve.namenode.snapshot.RollbackWorker;
import dev.varve.namenode.snapshot.SnapshotManager;
import dev.varve.namenode.snapshot.SnapshotScheduler;
import dev.varve.namenode.snapshot.UndoWorker;
import dev.varve.namenode.verify.VerifyWorker;
import java.time.Clock;
import java.util.List;
import org.apache.hadoop.conf.Configuration;

/** The services beneath the calls, constructed in the order in which they depend on each other. */
final class NamesystemServices {
  final JobLauncher jobs;
  final QuotaManager quotaManager;
  final NamespaceRunner namespaceRunner;
  final FileServices fileServices;
  final SnapshotManager snapshotManager;
  final RollbackWorker rollbackWorker;
  final OpenFileCaptureManager captureManager;
  final CloneWorker cloneWorker;
  final SnapshotScheduler snapshotScheduler;
  final VerifyWorker verifyWorker;
  final BlockReferenceIndexer referenceIndexer;
  final CorruptFileFinder corruptFileFinder;

  NamesystemServices(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      BlockService blockService,
      Clock clock) {
    BlockManager blockManager = blockService.blockManager();
    jobs = new JobLauncher(runner, membership::selfId, clock);
    quotaManager = new QuotaManager(runner, jobs, clock);
    namespaceRunner =
        new NamespaceRunner(
            conf,
            runner,
            blockManager,
            clock,
            quotaManager::newTracker,
            membership::recordNamespaceWrite);
    fileServices = FileServices.create(conf, namespaceRunner, jobs, blockManager, clock);
    snapshotManager = new SnapshotManager(conf, jobs);
    rollbackWorker =
        new RollbackWorker(
            jobs, snapshotManager, fileServices.openFileManager(), fileServices.inodeDeleter());
    captureManager = new OpenFileCaptureManager(namespaceRunner, jobs, fileServices);
    cloneWorker = new CloneWorker(jobs, fileServices.inodeDeleter());
    snapshotScheduler =
        new SnapshotScheduler(namespaceRunner, snapshotManager, captureManager, membership, clock);
    verifyWorker =
        new VerifyWorker(
            namespaceRunner,
            jobs,
            blockService.safeMode(),
            blockService.inspector(),
            blockManager.referenceIndex());
    referenceIndexer = new BlockReferenceIndexer(runner, jobs, blockManager.referenceIndex());
    corruptFileFinder = new CorruptFileFinder(namespaceRunner, blockManager);
  }

  /** The worker of every kind of job. */
  Workers workers() {
    return Workers.of(
        List.of(
            fileServices.inodeDeleter(),
            fileServices.extentUpdater(),
            fileServices.concatenator(),
            fileServices.openFileIndexer(),
            referenceIndexer,
            quotaManager.newCountWorker(),
            new QuotaReviewWorker(jobs),
            new QuotaIndexer(namespaceRunner.runner(), jobs),
            captureManager,
            cloneWorker,
            rollbackWorker,
            new UndoWorker(),
            new ReclaimWorker(fileServices.blockManager()),
            verifyWorker));
  }

  /** What {@code dfsadmin -finalizeUpgrade} turns on in a store of the oldest format. */
  List<UpgradeCalls.FinalizeAction> finalizeActions() {
    return List.of(
        fileServices.openFileIndexer()::build,
        (namespace, root) -> referenceIndexer.start(namespace.tx()),
        (namespace, root) -> quotaManager.startIndexing(namespace.reader()));
  }
}
