package dev.varve.namenode.blocks;

import com.google.common.collect.Lists;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.blocks.tables.StoredReplicaState;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.cluster.ManualPeriodicTasks;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.NotLeaderException;
import dev.varve.namenode.cluster.TestStores;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.time.Clock;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.time.ZoneOffset;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.apache.hadoop.net.AbstractDNSToSwitchMapping;
import org.apache.hadoop.net.DNSToSwitchMapping;
import org.junit.rules.ExternalResource;

/**
 * Block services on one store, with simulated DataNodes. The test drives the periodic tasks and the
 * clock.
 */
final class SimulatedBlockCluster extends ExternalResource {
  static final long WRITER = 7;
  static final long LENGTH = 1000;
  static final BlockManager.PlacementHints ANYWHERE =
      new BlockManager.PlacementHints("client", List.of(), List.of(), Set.of());

  private static final int BLOCKS_PER_TRANSACTION = 500;

  final Configuration conf = new Configuration(false);
  final TestStores stores = new TestStores();
  final SimulatedTransfers transfers = new SimulatedTransfers();
  final List<Member> members = new ArrayList<>();
  final List<Long> recoveredWriters = new ArrayList<>();
  TransactionRunner runner;
  SimulatedDataNodes dataNodes;

  /** The format of the store, if it is new. */
  int format = FormatVersion.NEWEST;

  private final AtomicLong now = new AtomicLong(System.currentTimeMillis());
  private final Set<Long> leases = new LinkedHashSet<>();
  private final Clock clock =
      ((InstantSource) () -> Instant.ofEpochMilli(now.get())).withZone(ZoneOffset.UTC);
  private final FileSystemIdentity identity = FileSystemIdentity.generate(clock);
  private long lastMember;

  /** Supplies the clock of each NameNode that starts. */
  interface Clocks {
    Clock of(Member member) throws IOException;
  }

  Clocks clocks = member -> clock;

  /** A NameNode. The oldest one leads. */
  final class Member implements Membership {
    final long id = ++lastMember;
    final ManualPeriodicTasks periodicTasks = new ManualPeriodicTasks();
    BlockService service;

    @Override
    public long selfId() {
      return id;
    }

    @Override
    public Set<Long> liveIds() {
      return leases;
    }

    @Override
    public boolean isLeader() {
      return members.get(0) == this;
    }

    @Override
    public void fence(Transaction tx) throws IOException {
      if (!isLeader()) {
        throw new NotLeaderException();
      }
    }
  }

  /** Puts host0, host1... on these racks. */
  public static final class ListedRacks extends AbstractDNSToSwitchMapping {
    @Override
    public List<String> resolve(List<String> names) {
      String[] racks = getConf().getStrings("racks");
      return names.stream()
          .map(
              name ->
                  name.startsWith("host") ? racks[Integer.parseInt(name.substring(4))] : racks[0])
          .toList();
    }

    @Override
    public void reloadCachedMappings() {}

    @Override
    public void reloadCachedMappings(List<String> names) {}
  }

  void start(int dataNodeCount) throws IOException {
    Store store = stores.open();
    // The clock stands still, so a deletion that waits for the store's lag would never be due.
    start(
        dataNodeCount,
        store.durabilityLag().isZero() ? store : new RestorableStore(store, Duration.ZERO));
  }

  void start(int dataNodeCount, Store store) throws IOException {
    runner = new TransactionRunner(store);
    dataNodes = new SimulatedDataNodes(dataNodeCount, join().service);
    settle();
  }

  /** Starts a DataNode on each rack given. Machines that are no DataNodes are on the first. */
  void startOnRacks(String... racks) throws IOException {
    useRacks(racks);
    start(racks.length);
  }

  void useRacks(String... racks) {
    conf.setClass(
        DFSConfigKeys.NET_TOPOLOGY_NODE_SWITCH_MAPPING_IMPL_KEY,
        ListedRacks.class,
        DNSToSwitchMapping.class);
    conf.setStrings("racks", racks);
  }

  Member join() throws IOException {
    now.incrementAndGet();
    runner.update(
        tx -> {
          if (!FileSystemIdentity.exists(tx)) {
            identity.insert(tx, format);
          }
        });
    Member member = new Member();
    leases.add(member.id);
    try {
      member.service =
          new BlockService(
              conf,
              runner,
              member,
              member.periodicTasks,
              identity,
              clocks.of(member),
              tokens -> transfers);
    } catch (IOException e) {
      leases.remove(member.id);
      throw e;
    }
    member.service.blockManager().setRecoveryListener(recoveredWriters::add);
    members.add(member);
    reconnect();
    return member;
  }

  /** Stops a NameNode, which keeps its NameNode lease until {@link #expireLeases}. */
  void kill(Member member) {
    members.remove(member);
    reconnect();
  }

  void expireLeases() {
    leases.retainAll(members.stream().map(Member::selfId).toList());
  }

  void restartAll() throws IOException {
    members.clear();
    expireLeases();
    join();
  }

  BlockService service() {
    return members.get(0).service;
  }

  BlockManager blockManager() {
    return service().blockManager();
  }

  BlockInspector.BlockStats blockStats() throws IOException {
    return service().inspector().blockStats();
  }

  BlockInspector.BlockDetails details(long block) throws IOException {
    return service().inspector().lookUp(List.of(block)).get(block);
  }

  void runPeriodicTasks() throws IOException {
    for (Member member : List.copyOf(members)) {
      member.periodicTasks.runAll(member.isLeader());
    }
  }

  void settle() throws IOException {
    dataNodes.settle(this::runPeriodicTasks);
  }

  /** Lets time pass with nothing running. */
  void skipTime(Duration time) {
    now.addAndGet(time.toMillis());
  }

  /** Lets time pass with everything running. */
  void runFor(Duration time) throws IOException {
    Duration stride = Duration.ofSeconds(20);
    for (Duration left = time; left.compareTo(Duration.ZERO) > 0; left = left.minus(stride)) {
      skipTime(com.google.common.collect.Comparators.min(left, stride));
      dataNodes.step();
      runPeriodicTasks();
    }
    settle();
  }

  /** Stops DataNodes and waits until they are marked dead. */
  void stopUntilDead(List<SimulatedDataNode> nodes) throws IOException {
    nodes.forEach(node -> node.setRunning(false));
    runFor(Duration.ofMinutes(11));
  }

  /** Stops DataNodes and has them marked dead at once, with no periodic task run. */
  void declareDead(SimulatedDataNode... nodes) throws IOException {
    for (SimulatedDataNode node : nodes) {
      node.setRunning(false);
      node.reportFatalDiskError();
    }
  }

  /** Lets each run of reconstruction schedule every block that waits. */
  void openReconstructionThrottles() {
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_REPLICATION_WORK_MULTIPLIER_PER_ITERATION, 10_000);
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_REPLICATION_MAX_STREAMS_KEY, 10_000);
  }

  /** Starts DataNodes, with an exclude file for {@link #decommission}. */
  void startWithExcludeFile(int dataNodeCount) throws IOException {
    conf.set(
        DFSConfigKeys.DFS_HOSTS_EXCLUDE,
        Files.createFile(stores.newDirectory().resolve("exclude")).toString());
    start(dataNodeCount);
  }

  void decommission(SimulatedDataNode... nodes) throws IOException {
    Files.write(
        Paths.get(conf.get(DFSConfigKeys.DFS_HOSTS_EXCLUDE)),
        Stream.of(nodes).map(node -> node.id().getXferAddr()).toList());

    service().adminCalls().refreshNodes();
  }

  void reportCorrupt(long id, SimulatedDataNode holder) throws IOException {
    LocatedBlock block = locate(id, LENGTH);
    DatanodeInfo[] bad =
        Arrays.stream(block.getLocations())
            .filter(node -> dataNodes.get(node) == holder)
            .toArray(DatanodeInfo[]::new);
    service()
        .adminCalls()
        .reportBadBlocks(new LocatedBlock[] {new LocatedBlock(block.getBlock(), bad)});
  }

  /** The DataNodes that a reader is sent to. */
  List<SimulatedDataNode> locations(long id) throws IOException {
    return Stream.<DatanodeInfo>of(locate(id, LENGTH).getLocations()).map(dataNodes::get).toList();
  }

  List<StoredReplicaState> states(long id) throws IOException {
    return details(id).replicas().stream().map(BlockInspector.ReplicaDetails::state).toList();
  }

  long millis() {
    return now.get();
  }

  /** Starts a block with one reference. */
  LocatedBlock allocate(int replication) throws IOException {
    return allocate(replication, HdfsConstants.HOT_STORAGE_POLICY_ID, ANYWHERE);
  }

  LocatedBlock allocate(int replication, byte policy, BlockManager.PlacementHints placement)
      throws IOException {
    return runner.write(
        tx -> {
          BlockManager.BlockSpec spec =
              new BlockManager.BlockSpec("/file", replication, 1 << 20, policy);
          LocatedBlock block = blockManager().allocateBlock(tx, WRITER, 0, spec, placement);
          blockManager().addReferences(tx, idOf(block), replication, 1);
          return block;
        });
  }

  long commit(ExtendedBlock written) throws IOException {
    runner.update(tx -> blockManager().commitBlock(tx, WRITER, written));
    return written.getBlockId();
  }

  /** A whole block of {@link #LENGTH} bytes with one reference, reported. */
  long write(int replication) throws IOException {
    long id = commit(dataNodes.write(allocate(replication), LENGTH));
    dataNodes.step();
    return id;
  }

  /**
   * Many blocks like those of {@link #write}, of which the DataNodes report only at their next
   * step.
   */
  List<Long> writeMany(int count, int replication) throws IOException {
    BlockManager.BlockSpec spec =
        new BlockManager.BlockSpec("/file", replication, LENGTH, (byte) 0);
    List<Long> ids = new ArrayList<>();
    while (ids.size() < count) {
      int batch = Math.min(count - ids.size(), BLOCKS_PER_TRANSACTION);
      ids.addAll(
          runner.write(
              tx -> {
                List<Long> written = new ArrayList<>();
                for (int i = 0; i < batch; i++) {
                  LocatedBlock block = blockManager().allocateBlock(tx, WRITER, 0, spec, ANYWHERE);
                  blockManager().addReferences(tx, idOf(block), replication, 1);
                  blockManager().commitBlock(tx, WRITER, dataNodes.write(block, LENGTH));
                  written.add(idOf(block));
                }
                return written;
              }));
    }
    return ids;
  }

  /** Adds a reference to each block, or drops one if the count is negative. */
  void addReferences(List<Long> ids, int replication, int count) throws IOException {
    for (List<Long> batch : Lists.partition(ids, BLOCKS_PER_TRANSACTION)) {
      runner.update(
          tx -> batch.forEach(id -> blockManager().addReferences(tx, id, replication, count)));
    }
  }

  /** Reopens a whole block as a client does, and returns it with its new stamp. */
  LocatedBlock reopen(long id) throws IOException {
    LocatedBlock old = reopenWithSameStamp(id);
    return updatePipeline(old, List.of(old.getLocations()));
  }

  /** Reopens a whole block as the Go client does. */
  LocatedBlock reopenWithSameStamp(long id) throws IOException {
    BlockManager.BlockExtent whole = new BlockManager.BlockExtent(id, 0, details(id).length());
    return runner.write(tx -> blockManager().reopenForAppend(tx, WRITER, whole));
  }

  /** Moves an open block to a new stamp on these DataNodes. */
  LocatedBlock updatePipeline(LocatedBlock old, List<DatanodeInfo> nodes) throws IOException {
    ExtendedBlock updated =
        runner
            .write(tx -> blockManager().updateBlockForPipeline(tx, WRITER, old.getBlock()))
            .getBlock();
    List<String> storages = nodes.stream().map(node -> dataNodes.get(node).storageId()).toList();
    runner.update(
        tx ->
            blockManager()
                .updatePipeline(tx, WRITER, old.getBlock(), updated, List.copyOf(nodes), storages));
    return new LocatedBlock(updated, nodes.toArray(DatanodeInfo[]::new));
  }

  void addReferences(long id, int replication, int count) throws IOException {
    runner.update(tx -> blockManager().addReferences(tx, id, replication, count));
  }

  OptionalLong copyPrefix(long id, long length) throws IOException {
    return blockManager()
        .copyPrefix(new BlockManager.BlockExtent(id, 0, length), Duration.ofMinutes(1));
  }

  OptionalLong recover(long id) throws IOException {
    return runner.write(tx -> blockManager().recoverBlock(tx, WRITER, id));
  }

  LocatedBlock locate(long id, long length) throws IOException {
    return locate(id, length, "client");
  }

  LocatedBlock locate(long id, long length, String client) throws IOException {
    List<BlockManager.BlockExtent> extents = List.of(new BlockManager.BlockExtent(id, 0, length));
    return runner
        .read(tx -> blockManager().getBlockLocations(tx, extents, client, AccessMode.READ))
        .orElseThrow()
        .get(0);
  }

  boolean canRead(long id, long length) throws IOException {
    return dataNodes.canRead(locate(id, length));
  }

  /** The running DataNodes that have a replica. */
  List<SimulatedDataNode> holders(long id) {
    return dataNodes.holders(id).stream().filter(SimulatedDataNode::isRunning).toList();
  }

  static long idOf(LocatedBlock block) {
    return block.getBlock().getBlockId();
  }

  @Override
  protected void after() {
    try {
      stores.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private void reconnect() {
    if (dataNodes != null) {
      dataNodes.connect(
          members.stream().map(member -> member.service).toArray(BlockService[]::new));
    }
  }
}
