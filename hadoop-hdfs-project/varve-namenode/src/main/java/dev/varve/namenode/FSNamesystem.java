package dev.varve.namenode;

import com.google.common.annotations.VisibleForTesting;
import com.google.common.collect.Comparators;
import com.google.common.collect.ImmutableList;
import com.google.common.primitives.Ints;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.RetryCache;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockService;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.files.BlockReferenceIndexer;
import dev.varve.namenode.files.CorruptFileFinder;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.OpenFileIndex;
import dev.varve.namenode.jobs.JobService;
import dev.varve.namenode.jobs.JobThreadPool;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.ops.AclCalls;
import dev.varve.namenode.ops.AttributeCalls;
import dev.varve.namenode.ops.ConcatCalls;
import dev.varve.namenode.ops.ContentSummaryCalls;
import dev.varve.namenode.ops.CorruptFileCalls;
import dev.varve.namenode.ops.DiffCalls;
import dev.varve.namenode.ops.DirectoryCalls;
import dev.varve.namenode.ops.LeaseHolderCalls;
import dev.varve.namenode.ops.ListingCalls;
import dev.varve.namenode.ops.OpenFileCalls;
import dev.varve.namenode.ops.QuotaCalls;
import dev.varve.namenode.ops.ReaderBlockLocator;
import dev.varve.namenode.ops.RemovalChecker;
import dev.varve.namenode.ops.RenameCalls;
import dev.varve.namenode.ops.SnapshotCalls;
import dev.varve.namenode.ops.SnapshotProtocolCalls;
import dev.varve.namenode.ops.StatusCalls;
import dev.varve.namenode.ops.StoragePolicyCalls;
import dev.varve.namenode.ops.SymlinkCalls;
import dev.varve.namenode.ops.UpgradeCalls;
import dev.varve.namenode.ops.WriteFileCalls;
import dev.varve.namenode.ops.XAttrCalls;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.quota.QuotaManager;
import dev.varve.namenode.snapshot.ListingIndexTask;
import dev.varve.namenode.snapshot.ReclaimableSpace;
import dev.varve.namenode.snapshot.SnapshotManager;
import java.io.Closeable;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Executor;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;

/**
 * Wires together one NameNode's calls, jobs and periodic tasks for files and snapshots. Unlike
 * Apache's class of this name, it holds no state and no logic.
 */
@InterfaceAudience.Private
public final class FSNamesystem implements Closeable {
  public static final String JOB_THREADS_KEY = "dfs.varve.jobs.threads";
  public static final String JOB_BATCH_KEY = "dfs.varve.jobs.batch.size";

  private final Executor jobThreads;
  private final JobService jobService;
  private final CallRunner callRunner;
  private final List<Object> clientCalls;
  private final SnapshotProtocol snapshotProtocol;
  private final CorruptFileFinder corruptFileFinder;

  public FSNamesystem(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      PeriodicTasks tasks,
      BlockService blockService,
      Clock clock)
      throws IOException {
    this(conf, runner, membership, tasks, blockService, clock, newJobThreads(conf));
  }

  /** Runs the steps of jobs on the given executor. */
  public FSNamesystem(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      PeriodicTasks tasks,
      BlockService blockService,
      Clock clock,
      Executor jobThreads)
      throws IOException {
    this.jobThreads = jobThreads;
    SafeMode safeMode = blockService.safeMode();
    NamesystemServices services =
        new NamesystemServices(conf, runner, membership, blockService, clock);
    JobService.ExecutionSettings settings =
        new JobService.ExecutionSettings(
            jobThreads, intSetting(conf, JOB_BATCH_KEY, 500, StoreLimits.MAX_SCAN_ROWS));
    jobService =
        new JobService(
            services.jobs,
            services.workers(),
            services.namespaceRunner,
            membership,
            safeMode,
            settings);

    corruptFileFinder = services.corruptFileFinder;
    RetryCache retryCache = new RetryCache(runner, clock);
    callRunner =
        new CallRunner(
            conf,
            services.namespaceRunner,
            services.jobs,
            safeMode,
            retryCache,
            services.captureManager);
    SnapshotCalls snapshotCalls = new SnapshotCalls(callRunner, services.snapshotManager);
    DiffCalls diffCalls = new DiffCalls(conf, callRunner);
    clientCalls =
        ImmutableList.builder()
            .addAll(fileCalls(conf, callRunner, services))
            .add(diffCalls, snapshotCalls)
            .build();
    snapshotProtocol =
        new SnapshotProtocolCalls(
            callRunner,
            jobService,
            snapshotCalls,
            diffCalls,
            services.rollbackWorker,
            services.cloneWorker,
            services.snapshotScheduler,
            new ReclaimableSpace(blockService.blockManager()),
            services.verifyWorker);

    jobService.start(tasks);
    services.snapshotScheduler.schedule(tasks, safeMode);
    new ListingIndexTask(services.namespaceRunner, membership).schedule(tasks, safeMode);
    services.fileServices.leaseManager().schedule(tasks, safeMode);
    services.fileServices.leaseMonitor().schedule(tasks, safeMode, membership);
    scheduleRetryCacheExpiry(conf, runner, retryCache, clock, tasks);
  }

  /** Writes the rows of an empty file system, whose root belongs to the current user. */
  public static void format(Transaction tx, Configuration conf, Clock clock) throws IOException {
    formatAsOldest(tx, conf, clock);
    QuotaManager.formatAsNewest(tx);
    OpenFileIndex.format(tx);
    BlockReferenceIndexer.format(tx);
  }

  /** Like {@link #format}, but writes only the rows that the oldest stored format has. */
  @VisibleForTesting
  public static void formatAsOldest(Transaction tx, Configuration conf, Clock clock)
      throws IOException {
    SuperuserChecker superuserChecker = new SuperuserChecker(conf);
    NamespaceRunner.format(tx, superuserChecker.name(), superuserChecker.group(), clock.millis());
    SnapshotManager.format(tx);
    QuotaManager.format(tx);
  }

  /** Objects whose public methods are calls of ClientProtocol. */
  public List<Object> clientCalls() {
    return clientCalls;
  }

  /** Writes an audit line for a command of the current thread's user. */
  public void audit(String command, String path) throws IOException {
    callRunner.audit(command, path);
  }

  public CorruptFileFinder corruptFileFinder() {
    return corruptFileFinder;
  }

  public SnapshotProtocol snapshotProtocol() {
    return snapshotProtocol;
  }

  /** Lets the steps that are under way finish. Another NameNode takes the jobs up. */
  @Override
  public void close() throws IOException {
    jobService.stop();
    if (jobThreads instanceof JobThreadPool threads) {
      threads.close();
    }
  }

  /** The classes that implement the calls of ClientProtocol, other than those about snapshots. */
  private static List<Object> fileCalls(
      Configuration conf, CallRunner callRunner, NamesystemServices services) throws IOException {
    FileServices fileServices = services.fileServices;
    Clock calendar = ClusterTime.of(services.namespaceRunner.clock()).calendar();
    RemovalChecker removalChecker = new RemovalChecker(conf, callRunner);
    StatusCalls statusCalls =
        new StatusCalls(
            conf, callRunner, new ReaderBlockLocator(callRunner, fileServices), calendar);
    StoragePolicyCalls policyCalls = new StoragePolicyCalls(conf, callRunner);
    return List.of(
        statusCalls,
        new ListingCalls(conf, callRunner, fileServices.blockLocator()),
        new ContentSummaryCalls(callRunner),
        new QuotaCalls(conf, callRunner),
        new DirectoryCalls(callRunner, removalChecker, fileServices.inodeDeleter()),
        new RenameCalls(callRunner, removalChecker, fileServices),
        new AttributeCalls(callRunner, fileServices.extentUpdater(), fileServices.limits()),
        new WriteFileCalls(callRunner, fileServices, policyCalls),
        new LeaseHolderCalls(callRunner, fileServices),
        new AclCalls(conf, callRunner),
        new XAttrCalls(conf, callRunner),
        new SymlinkCalls(callRunner, statusCalls),
        new CorruptFileCalls(conf, callRunner, services.corruptFileFinder),
        policyCalls,
        new ConcatCalls(callRunner, fileServices.concatenator()),
        new OpenFileCalls(conf, callRunner, fileServices.blockLocator()),
        new UpgradeCalls(callRunner, services.finalizeActions()));
  }

  private static void scheduleRetryCacheExpiry(
      Configuration conf,
      TransactionRunner runner,
      RetryCache retryCache,
      Clock clock,
      PeriodicTasks tasks) {
    Duration expiry =
        Duration.ofMillis(
            conf.getLong(
                DFSConfigKeys.DFS_NAMENODE_RETRY_CACHE_EXPIRYTIME_MILLIS_KEY,
                DFSConfigKeys.DFS_NAMENODE_RETRY_CACHE_EXPIRYTIME_MILLIS_DEFAULT));
    tasks.scheduleOnLeader(
        Comparators.max(Duration.ofSeconds(1), expiry.dividedBy(2)),
        "forget answers",
        () -> {
          // After an outage or a jump of the clock, a client may still retry a call that looks old.
          if (clock.millis() - runner.read(ClusterTime.of(clock)::runningSince)
              >= expiry.toMillis()) {
            retryCache.removeExpired(expiry);
          }
        });
  }

  private static Executor newJobThreads(Configuration conf) {
    return new JobThreadPool(intSetting(conf, JOB_THREADS_KEY, 4, 256));
  }

  private static int intSetting(Configuration conf, String key, int fallback, int max) {
    Integer value = Ints.tryParse(conf.getTrimmed(key, Integer.toString(fallback)));
    if (value == null || value < 1 || value > max) {
      throw new IllegalArgumentException(
          "%s must be a number from 1 to %d, not '%s'".formatted(key, max, conf.get(key)));
    }
    return value;
  }
}
