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
import dev.varve.namenode.blocks.Blocks;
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
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.jobs.Workers;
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
import dev.varve.namenode.snapshot.Clones;
import dev.varve.namenode.snapshot.ListingUpkeep;
import dev.varve.namenode.snapshot.OpenFileCaptures;
import dev.varve.namenode.snapshot.Reclaim;
import dev.varve.namenode.snapshot.Rollbacks;
import dev.varve.namenode.snapshot.Schedules;
import dev.varve.namenode.snapshot.Snapshots;
import dev.varve.namenode.snapshot.Space;
import dev.varve.namenode.snapshot.UndoPass;
import dev.varve.namenode.verify.Verifier;
import java.io.Closeable;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Executor;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;

/** One NameNode's view of the files and snapshots. It only wires the parts, and holds no state. */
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
    Blocks blocks = blockService.blocks();
    SafeMode safeMode = blockService.safeMode();
    Jobs jobs = new Jobs(runner, membership::self, clock);
    Quotas quotas = new Quotas(runner, jobs, clock);
    Namespaces namespaces = new Namespaces(conf, runner, blocks, clock, quotas::newTracker);

    FileServices files = FileServices.create(conf, namespaces, jobs, blocks, clock);
    Snapshots snapshots = new Snapshots(conf, jobs);
    Rollbacks rollbacks = new Rollbacks(jobs, snapshots, files.openFiles(), files.graveyard());
    OpenFileCaptures captures = new OpenFileCaptures(namespaces, jobs, files);
    Clones clones = new Clones(jobs, files.graveyard());
    Verifier verifier = new Verifier(namespaces, jobs, safeMode, blockService.inspector());

    // Every kind of job has its worker here.
    List<Worker<?>> workers =
        ImmutableList.<Worker<?>>builder()
            .addAll(files.workers())
            .addAll(quotas.workers())
            .add(rollbacks, new UndoPass(), clones, captures, new Reclaim(blocks), verifier)
            .build();
    jobService =
        new JobService(
            jobs,
            Workers.of(workers),
            namespaces,
            membership,
            safeMode,
            new JobService.Crew(
                jobThreads, setting(conf, JOB_BATCH_KEY, 500, Limits.MAX_SCAN_ROWS)));

    Receipts receipts = new Receipts(runner, clock);
    operations = new Operations(conf, namespaces, jobs, safeMode, receipts, captures);
    Removals removals = new Removals(conf, operations);
    SnapshotCalls snapshotCalls = new SnapshotCalls(operations, snapshots);
    DiffCalls diffCalls = new DiffCalls(conf, operations);
    ClusterTime time = ClusterTime.of(clock);
    StatusCalls statusCalls =
        new StatusCalls(conf, operations, new ReadLocations(operations, files), time.calendar());
    StoragePolicyCalls policyCalls = new StoragePolicyCalls(conf, operations);
    CorruptFiles corruptFiles = new CorruptFiles(namespaces, blocks);
    clientCalls =
        List.of(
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
            new CorruptFileCalls(conf, operations, corruptFiles),
            policyCalls,
            new ConcatCalls(operations, files.concatenation()),
            new OpenFileCalls(conf, operations, files.locations()),
            new UpgradeCalls(
                operations,
                List.of(
                    files.indexer()::build, (namespace, root) -> quotas.upgrade(namespace.tree()))),
            diffCalls,
            snapshotCalls);
    Schedules schedules = new Schedules(namespaces, snapshots, captures, membership, clock);
    snapshotProtocol =
        new SnapshotAdministration(
            operations,
            jobService,
            snapshotCalls,
            diffCalls,
            rollbacks,
            clones,
            schedules,
            new Space(blocks),
            verifier);

    jobService.start(chores);
    schedules.schedule(chores, safeMode);
    new ListingUpkeep(namespaces, membership).schedule(chores, safeMode);
    files.leases().schedule(chores, safeMode);
    Duration replays =
        Duration.ofMillis(
            conf.getLong(
                DFSConfigKeys.DFS_NAMENODE_RETRY_CACHE_EXPIRYTIME_MILLIS_KEY,
                DFSConfigKeys.DFS_NAMENODE_RETRY_CACHE_EXPIRYTIME_MILLIS_DEFAULT));
    chores.asLeader(
        Comparators.max(Duration.ofSeconds(1), replays.dividedBy(2)),
        "forget answers",
        () -> {
          // After an outage or a step, an answer that looks old may still be asked for.
          if (clock.millis() - runner.read(time::runningSince) >= replays.toMillis()) {
            receipts.expire(replays);
          }
        });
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

  /** Enters a command of the thread's caller in the audit log. */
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
