package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.ImmutableList;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.client.Verification;
import dev.varve.dal.Await;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.blocks.BlockService;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.SimulatedDataNodes;
import dev.varve.namenode.blocks.SimulatedTransfers;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.ManualPeriodicTasks;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.NotLeaderException;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.ops.QuotaCalls;
import dev.varve.namenode.quota.QuotaManager;
import dev.varve.namenode.rpc.ClientDispatcher;
import java.io.Closeable;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Collectors;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.io.EnumSetWritable;

/**
 * A file system on a real store, without RPC, and with DataNodes that hold no bytes. Time and
 * periodic tasks are under the test's control, and so are the steps of jobs if it is {@link
 * #stepped}.
 */
public final class SimulatedCluster implements Closeable {
  private static final int MAX_STEPS = 1_000_000;

  /** The part of a NameNode that serves files. All share one block service. */
  public final class SimulatedNameNode implements Membership {
    private final long id = members.size() + 1 + replaced;
    private final ManualPeriodicTasks periodicTasks = new ManualPeriodicTasks();
    private FSNamesystem namesystem;
    private ClientProtocol files;
    private volatile boolean deposed;

    /**
     * The NameNode goes on believing that it is the leader, but the store refuses its fenced
     * writes.
     */
    public void depose() {
      deposed = true;
    }

    public ClientProtocol files() {
      return files;
    }

    public SnapshotClient snapshots() {
      return new SnapshotClient(namesystem.snapshotProtocol());
    }

    public ManualPeriodicTasks periodicTasks() {
      return periodicTasks;
    }

    @Override
    public long selfId() {
      return id;
    }

    @Override
    public Set<Long> liveIds() {
      return members.stream().map(SimulatedNameNode::selfId).collect(Collectors.toSet());
    }

    @Override
    public boolean isLeader() {
      return true;
    }

    @Override
    public void recordNamespaceWrite() {
      namespaceWrites.incrementAndGet();
    }

    @Override
    public OptionalLong namespaceActivity() {
      return OptionalLong.of(namespaceWrites.get());
    }

    @Override
    public void fence(Transaction tx) throws NotLeaderException {
      if (deposed) {
        throw new NotLeaderException();
      }
    }
  }

  private final Configuration conf;
  private final TransactionRunner runner;
  private final boolean stepped;
  private final TestClock clock;
  private final ManualPeriodicTasks blockTasks = new ManualPeriodicTasks();
  private final List<SimulatedNameNode> members = new CopyOnWriteArrayList<>();
  private final List<Runnable> steps = new ArrayList<>();
  private final BlockService blockService;
  private final SimulatedDataNodes dataNodes;
  private final SimulatedTransfers transfers = new SimulatedTransfers();
  private final ScheduledExecutorService poller = Executors.newSingleThreadScheduledExecutor();
  private final AtomicLong namespaceWrites = new AtomicLong();
  private int replaced;

  private SimulatedCluster(Store store, Configuration conf, boolean stepped) throws IOException {
    this(store, conf, stepped, new TestClock(), Collections.nCopies(3, Map.of()));
  }

  private SimulatedCluster(
      Store store,
      Configuration conf,
      boolean stepped,
      TestClock clock,
      List<Map<Long, SimulatedReplica>> replicas)
      throws IOException {
    this.conf = conf;
    this.clock = clock;
    this.stepped = stepped;
    runner = new TransactionRunner(store);
    blockService =
        new BlockService(
            conf,
            runner,
            new SingleMember(),
            blockTasks,
            runner.write(this::formatIfNew),
            clock,
            tokens -> transfers);
    dataNodes = new SimulatedDataNodes(0, blockService);
    transfers.answerFrom(dataNodes);
    for (Map<Long, SimulatedReplica> held : replicas) {
      dataNodes.add(StorageType.DISK, held);
    }
    dataNodes.settle(blockTasks::runAll);
    addNameNode();
  }

  /** Settings that allow tiny blocks. */
  public static Configuration configuration() {
    Configuration conf = new Configuration(false);
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_KEY, 0);
    conf.setInt(DFSConfigKeys.DFS_BYTES_PER_CHECKSUM_KEY, 1);
    conf.set(QuotaCalls.WAIT_KEY, "0s");
    return conf;
  }

  /** Jobs advance only in {@link #stepAnyJob}. For one thread. */
  public static SimulatedCluster stepped(Store store, Configuration conf) throws IOException {
    return new SimulatedCluster(store, conf, true);
  }

  /** Jobs run on threads of their own. */
  public static SimulatedCluster running(Store store, Configuration conf) throws IOException {
    SimulatedCluster cluster = new SimulatedCluster(store, conf, false);
    // A NameNode learns only by polling that a job it waits for has ended on another NameNode.
    cluster.poller.scheduleWithFixedDelay(cluster::poll, 100, 100, TimeUnit.MILLISECONDS);
    return cluster;
  }

  /**
   * A {@link #stepped} cluster on a store that holds a file system, with each DataNode's replicas.
   */
  public static SimulatedCluster reopened(
      Store store, Configuration conf, Instant now, List<Map<Long, SimulatedReplica>> replicas)
      throws IOException {
    TestClock clock = new TestClock();
    clock.advance(Duration.between(clock.instant(), now));
    return new SimulatedCluster(store, conf, true, clock, replicas);
  }

  public SimulatedNameNode addNameNode() throws IOException {
    SimulatedNameNode nameNode = new SimulatedNameNode();
    nameNode.namesystem =
        stepped
            ? new FSNamesystem(
                conf, runner, nameNode, nameNode.periodicTasks, blockService, clock, steps::add)
            : new FSNamesystem(conf, runner, nameNode, nameNode.periodicTasks, blockService, clock);
    nameNode.files =
        ClientDispatcher.create(
            ImmutableList.builder()
                .addAll(nameNode.namesystem.clientCalls())
                .addAll(blockService.clientCalls())
                .build());
    members.add(nameNode);
    return nameNode;
  }

  /** Replaces the only NameNode with a new one, which has empty caches and adopts the jobs. */
  public void replaceNameNode() throws IOException {
    members.remove(0).namesystem.close();
    replaced++;
    steps.clear();
    addNameNode();
    findJobs();
  }

  public SimulatedNameNode nameNode() {
    return members.get(0);
  }

  public ClientProtocol files() {
    return nameNode().files();
  }

  public SnapshotClient snapshots() {
    return nameNode().snapshots();
  }

  public int bytesPerChecksum() {
    return conf.getInt(DFSConfigKeys.DFS_BYTES_PER_CHECKSUM_KEY, 0);
  }

  public TestClock clock() {
    return clock;
  }

  public TransactionRunner runner() {
    return runner;
  }

  public BlockService blockService() {
    return blockService;
  }

  public SimulatedDataNodes dataNodes() {
    return dataNodes;
  }

  public SimulatedTransfers transfers() {
    return transfers;
  }

  /** Lets the NameNodes relay copies of blocks. Until then only the DataNodes make them. */
  public void allowRelays() {
    transfers.connect(dataNodes);
  }

  /** Writes a file of so many bytes with one replica, and returns its id. */
  public long write(String path, long length, long blockSize) throws IOException {
    long id = create(path, "writer", blockSize);
    ExtendedBlock last = null;
    for (long left = length; left > 0; left -= blockSize) {
      LocatedBlock block = files().addBlock(path, "writer", last, null, id, null, null);
      synchronized (dataNodes) {
        last = dataNodes.write(block, Math.min(left, blockSize));
      }
    }
    files().complete(path, "writer", last, id);
    return id;
  }

  /** Creates a file with one replica, and any directories above it, and leaves it open. */
  public long create(String path, String client, long blockSize) throws IOException {
    EnumSetWritable<CreateFlag> flags =
        new EnumSetWritable<>(EnumSet.of(CreateFlag.CREATE, CreateFlag.OVERWRITE));
    return files()
        .create(
            path,
            FsPermission.getFileDefault(),
            client,
            flags,
            true,
            (short) 1,
            blockSize,
            null,
            null,
            null)
        .getFileId();
  }

  public void mkdirs(String... paths) throws IOException {
    for (String path : paths) {
      files().mkdirs(path, FsPermission.getDirDefault(), true);
    }
  }

  /** All pages of a listing. */
  public List<HdfsFileStatus> list(String path) throws IOException {
    List<HdfsFileStatus> all = new ArrayList<>();
    DirectoryListing page = null;
    do {
      page =
          files()
              .getListing(
                  path, page == null ? HdfsFileStatus.EMPTY_NAME : page.getLastName(), false);
      if (page == null) {
        throw new FileNotFoundException(path);
      }
      all.addAll(List.of(page.getPartialListing()));
    } while (page.hasMore());
    return all;
  }

  public boolean isRunning(long job) throws IOException {
    return runner.read(tx -> JobTables.isRunning(tx, job));
  }

  /** Takes one step of one job, and returns whether there was any. */
  public boolean stepAnyJob(Random random) throws IOException {
    if (steps.isEmpty()) {
      findJobs();
    }
    if (steps.isEmpty()) {
      return false;
    }
    steps.remove(random.nextInt(steps.size())).run();
    return true;
  }

  /** Takes one step of each job that is not waiting. */
  public void stepEveryJob() throws IOException {
    findJobs();
    List<Runnable> due = List.copyOf(steps);
    steps.clear();
    due.forEach(Runnable::run);
  }

  /** Returns when no job is left. */
  public void finishJobs(Random random) throws Exception {
    if (!stepped) {
      Await.until(
          "all jobs have ended",
          () -> {
            findJobs();
            return countRows(JobTables.RUNNING) == 0;
          });
      return;
    }
    for (int taken = 0; stepAnyJob(random); taken++) {
      assertThat(taken).as("steps of jobs").isLessThan(MAX_STEPS);
    }
    assertNoRowsIn(JobTables.RUNNING);
  }

  /**
   * Checks that the DataNodes end up with exactly these blocks, once every grace period is over.
   */
  public void assertDataNodesEventuallyHold(Set<Long> ids) throws IOException {
    for (int rounds = 0;
        rounds == 0 || (rounds < 40 && !dataNodes.blockIds().equals(ids));
        rounds++) {
      clock.advance(Duration.ofSeconds(rounds == 0 ? 5 : 60));
      dataNodes.step();
      dataNodes.settle(blockTasks::runAll);
    }
    assertThat(dataNodes.blockIds()).as("the blocks on the DataNodes").isEqualTo(ids);
  }

  /** Returns when the DataNodes and the block service's periodic tasks have nothing left to do. */
  public void settleBlocks() throws IOException {
    dataNodes.settle(blockTasks::runAll);
  }

  /** Runs the block service's periodic tasks once, and lets the DataNodes do nothing. */
  public void runBlockTasks() throws IOException {
    blockTasks.runAll();
  }

  /** Lets the jobs finish, and returns what a check of the store's invariants then finds. */
  public Verification runVerification(Random random) throws Exception {
    long job = snapshots().startVerify();
    finishJobs(random);
    return snapshots().job(job).verification().orElseThrow();
  }

  /** Lets the jobs finish, and fails unless the store's invariants hold. */
  public void verify(Random random) throws Exception {
    assertThat(runVerification(random).problems()).as("what verify found").isEmpty();
  }

  public long countRows(Table<?> table) throws IOException {
    AtomicLong count = new AtomicLong();
    runner.forEachRow(table, row -> count.incrementAndGet() > 0);
    return count.get();
  }

  public void assertNoRowsIn(Table<?>... tables) throws IOException {
    for (Table<?> table : tables) {
      assertThat(countRows(table)).as("rows of %s", table).isZero();
    }
  }

  @Override
  public void close() throws IOException {
    poller.shutdown();
    assertThat(Uninterruptibles.awaitTerminationUninterruptibly(poller, Duration.ofMinutes(1)))
        .isTrue();
    for (SimulatedNameNode nameNode : members) {
      nameNode.namesystem.close();
    }
    blockService.close();
  }

  private FileSystemIdentity formatIfNew(Transaction tx) throws IOException {
    Optional<FileSystemIdentity> present = FileSystemIdentity.read(tx);
    if (present.isPresent()) {
      return present.get();
    }
    FileSystemIdentity identity = FileSystemIdentity.generate(clock);
    identity.insert(tx);
    FSNamesystem.format(tx, conf, clock);
    return identity;
  }

  private void poll() {
    try {
      findJobs();
    } catch (IOException e) {
      System.out.println("Could not look for jobs: " + e);
    }
  }

  private void findJobs() throws IOException {
    for (SimulatedNameNode nameNode : members) {
      nameNode.periodicTasks.run("adopt jobs");
      nameNode.periodicTasks.run("find jobs");
    }
  }

  private static final class SingleMember implements Membership {
    @Override
    public long selfId() {
      return 1;
    }

    @Override
    public Set<Long> liveIds() {
      return Set.of(1L);
    }

    @Override
    public boolean isLeader() {
      return true;
    }

    @Override
    public void fence(Transaction tx) {}
  }

  /**
   * Reads and writes the namespace as a NameNode does, but leaves any job to a NameNode's next
   * poll.
   */
  public NamespaceRunner namespaceRunner() {
    return new NamespaceRunner(
        conf, runner(), blockService().blockManager(), clock(), quotaManager()::newTracker);
  }

  public QuotaManager quotaManager() {
    return new QuotaManager(runner(), JobLauncher.forStartingOnly(runner(), clock()), clock());
  }
}
