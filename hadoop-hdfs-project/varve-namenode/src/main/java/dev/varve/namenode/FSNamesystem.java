package dev.varve.namenode;

import com.google.common.annotations.VisibleForTesting;
import com.google.common.collect.Comparators;
import com.google.common.collect.ImmutableList;
import com.google.common.primitives.Ints;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.Limits;
import dev.varve.dal.Receipts;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockService;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.cluster.Superusers;
import dev.varve.namenode.files.CorruptFiles;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.OpenFileIndex;
import dev.varve.namenode.jobs.JobService;
import dev.varve.namenode.jobs.JobThreads;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.ops.AclCalls;
import dev.varve.namenode.ops.AttributeCalls;
import dev.varve.namenode.ops.ConcatCalls;
import dev.varve.namenode.ops.CorruptFileCalls;
import dev.varve.namenode.ops.DiffCalls;
import dev.varve.namenode.ops.DirectoryCalls;
import dev.varve.namenode.ops.ListingCalls;
import dev.varve.namenode.ops.OpenFileCalls;
import dev.varve.namenode.ops.OpeningCalls;
import dev.varve.namenode.ops.Operations;
import dev.varve.namenode.ops.QuotaCalls;
import dev.varve.namenode.ops.ReadLocations;
import dev.varve.namenode.ops.Removals;
import dev.varve.namenode.ops.RenameCalls;
import dev.varve.namenode.ops.SnapshotAdministration;
import dev.varve.namenode.ops.SnapshotCalls;
import dev.varve.namenode.ops.StatusCalls;
import dev.varve.namenode.ops.StoragePolicyCalls;
import dev.varve.namenode.ops.SummaryCalls;
import dev.varve.namenode.ops.SymlinkCalls;
import dev.varve.namenode.ops.UpgradeCalls;
import dev.varve.namenode.ops.WriterCalls;
import dev.varve.namenode.ops.XAttrCalls;
import dev.varve.namenode.quota.Quotas;
import dev.varve.namenode.snapshot.ListingUpkeep;
import dev.varve.namenode.snapshot.Snapshots;
import dev.varve.namenode.snapshot.Space;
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
  private final Operations operations;
  private final List<Object> clientCalls;
  private final SnapshotProtocol snapshotProtocol;

  public FSNamesystem(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      Chores chores,
      BlockService blockService,
      Clock clock)
      throws IOException {
    this(conf, runner, membership, chores, blockService, clock, newJobThreads(conf));
  }

  /** Runs the steps of jobs on the given executor. */
  public FSNamesystem(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      Chores chores,
      BlockService blockService,
      Clock clock,
      Executor jobThreads)
      throws IOException {
    this.jobThreads = jobThreads;
    SafeMode safeMode = blockService.safeMode();
    NamesystemServices services =
        new NamesystemServices(conf, runner, membership, blockService, clock);
    JobService.Crew crew =
        new JobService.Crew(jobThreads, setting(conf, JOB_BATCH_KEY, 500, Limits.MAX_SCAN_ROWS));
    jobService =
        new JobService(
            services.jobs, services.workers(), services.namespaces, membership, safeMode, crew);

    Receipts receipts = new Receipts(runner, clock);
    operations =
        new Operations(
            conf, services.namespaces, services.jobs, safeMode, receipts, services.captures);
    SnapshotCalls snapshotCalls = new SnapshotCalls(operations, services.snapshots);
    DiffCalls diffCalls = new DiffCalls(conf, operations);
    clientCalls =
        ImmutableList.builder()
            .addAll(fileCalls(conf, operations, services))
            .add(diffCalls, snapshotCalls)
            .build();
    snapshotProtocol =
        new SnapshotAdministration(
            operations,
            jobService,
            snapshotCalls,
            diffCalls,
            services.rollbacks,
            services.clones,
            services.schedules,
            new Space(blockService.blocks()),
            services.verifier);

    jobService.start(chores);
    services.schedules.schedule(chores, safeMode);
    new ListingUpkeep(services.namespaces, membership).schedule(chores, safeMode);
    services.files.leases().schedule(chores, safeMode);
    scheduleRetryCacheExpiry(conf, runner, receipts, clock, chores);
  }

  /** Writes the rows of an empty file system, whose root belongs to the current user. */
  public static void format(Transaction tx, Configuration conf, Clock clock) throws IOException {
    formatAsOldest(tx, conf, clock);
    Quotas.formatAsNewest(tx);
    OpenFileIndex.format(tx);
  }

  /** Writes those of the rows that the oldest format has. */
  @VisibleForTesting
  public static void formatAsOldest(Transaction tx, Configuration conf, Clock clock)
      throws IOException {
    Superusers superusers = new Superusers(conf);
    Namespaces.format(tx, superusers.name(), superusers.group(), clock.millis());
    Snapshots.format(tx);
    Quotas.format(tx);
  }

  /** Objects whose public methods are calls of ClientProtocol. */
  public List<Object> clientCalls() {
    return clientCalls;
  }

  /** Writes an audit line for a command of the current thread's user. */
  public void audit(String command, String path) throws IOException {
    operations.audit(command, path);
  }

  public SnapshotProtocol snapshotProtocol() {
    return snapshotProtocol;
  }

  /** Lets the steps that are under way finish. Another NameNode takes the jobs up. */
  @Override
  public void close() throws IOException {
    jobService.stop();
    if (jobThreads instanceof JobThreads threads) {
      threads.close();
    }
  }

  /** The classes that implement the calls of ClientProtocol, other than those about snapshots. */
  private static List<Object> fileCalls(
      Configuration conf, Operations operations, NamesystemServices services) throws IOException {
    FileServices files = services.files;
    Clock calendar = ClusterTime.of(services.namespaces.clock()).calendar();
    Removals removals = new Removals(conf, operations);
    StatusCalls statusCalls =
        new StatusCalls(conf, operations, new ReadLocations(operations, files), calendar);
    StoragePolicyCalls policyCalls = new StoragePolicyCalls(conf, operations);
    return List.of(
        statusCalls,
        new ListingCalls(conf, operations, files.locations()),
        new SummaryCalls(operations),
        new QuotaCalls(conf, operations),
        new DirectoryCalls(operations, removals, files.graveyard()),
        new RenameCalls(operations, removals, files),
        new AttributeCalls(operations, files.reshaping(), files.limits()),
        new OpeningCalls(operations, files, policyCalls),
        new WriterCalls(operations, files),
        new AclCalls(conf, operations),
        new XAttrCalls(conf, operations),
        new SymlinkCalls(operations, statusCalls),
        new CorruptFileCalls(
            conf, operations, new CorruptFiles(services.namespaces, files.blocks())),
        policyCalls,
        new ConcatCalls(operations, files.concatenation()),
        new OpenFileCalls(conf, operations, files.locations()),
        new UpgradeCalls(operations, services.finalizeActions()));
  }

  private static void scheduleRetryCacheExpiry(
      Configuration conf, TransactionRunner runner, Receipts receipts, Clock clock, Chores chores) {
    Duration expiry =
        Duration.ofMillis(
            conf.getLong(
                DFSConfigKeys.DFS_NAMENODE_RETRY_CACHE_EXPIRYTIME_MILLIS_KEY,
                DFSConfigKeys.DFS_NAMENODE_RETRY_CACHE_EXPIRYTIME_MILLIS_DEFAULT));
    chores.asLeader(
        Comparators.max(Duration.ofSeconds(1), expiry.dividedBy(2)),
        "forget answers",
        () -> {
          // After an outage or a jump of the clock, a client may still retry a call that looks old.
          if (clock.millis() - runner.read(ClusterTime.of(clock)::runningSince)
              >= expiry.toMillis()) {
            receipts.expire(expiry);
          }
        });
  }

  private static Executor newJobThreads(Configuration conf) {
    return new JobThreads(setting(conf, JOB_THREADS_KEY, 4, 256));
  }

  private static int setting(Configuration conf, String key, int fallback, int most) {
    Integer value = Ints.tryParse(conf.getTrimmed(key, Integer.toString(fallback)));
    if (value == null || value < 1 || value > most) {
      throw new IllegalArgumentException(
          "%s must be a number from 1 to %d, not '%s'".formatted(key, most, conf.get(key)));
    }
    return value;
  }
}
