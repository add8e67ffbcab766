package dev.varve.namenode.blocks;

import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.admin.BlockControlTable;
import dev.varve.namenode.blocks.admin.ClusterSafeMode;
import dev.varve.namenode.blocks.admin.FutureBlockGuard;
import dev.varve.namenode.blocks.admin.HostFileManager;
import dev.varve.namenode.blocks.admin.StartupSafeMode;
import dev.varve.namenode.blocks.datanodes.BlockPlacementPolicy;
import dev.varve.namenode.blocks.datanodes.DatanodeLifelineHandler;
import dev.varve.namenode.blocks.datanodes.DatanodeManager;
import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.blocks.datanodes.RackResolver;
import dev.varve.namenode.blocks.protocol.DatanodeProtocolHandler;
import dev.varve.namenode.blocks.redundancy.BlockRecoveryManager;
import dev.varve.namenode.blocks.redundancy.HeartbeatManager;
import dev.varve.namenode.blocks.redundancy.ImportedBlockLocator;
import dev.varve.namenode.blocks.redundancy.RedundancyMonitor;
import dev.varve.namenode.blocks.redundancy.RedundancyPlanner;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.blocks.transfer.DataTransferClient;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.security.BlockTokenIssuer;
import java.io.Closeable;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.function.Function;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeLifelineProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol;
import org.apache.hadoop.ipc.StandbyException;

/**
 * Builds and connects one NameNode's block and DataNode management, and registers its periodic
 * tasks.
 */
public final class BlockService implements Closeable {
  private final BlockManagerImpl blockManager;
  private final ClusterSafeMode safeMode;
  private final DatanodeProtocolHandler datanodeHandler;
  private final DatanodeLifelineHandler lifelineHandler;
  private final BalancerCalls balancerCalls;
  private final BlockAdminCalls adminCalls;
  private final BlockInspector inspector;
  private final RedundancyMonitor redundancyMonitor;

  /** Registers the periodic tasks, and begins a cold start if no other NameNode is running. */
  public BlockService(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      PeriodicTasks tasks,
      FileSystemIdentity identity,
      Clock clock)
      throws IOException {
    this(
        conf,
        runner,
        membership,
        tasks,
        identity,
        clock,
        tokens -> new DataTransferClient(conf, tokens));
  }

  /** The same, but reads and writes replicas through the given transport, which tests replace. */
  public BlockService(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      PeriodicTasks tasks,
      FileSystemIdentity identity,
      Clock clock,
      Function<BlockTokenIssuer, ReplicaTransfers> transfersFactory)
      throws IOException {

    BlockSettings settings = BlockSettings.read(conf);
    BlockContext context = BlockContext.open(runner, identity.blockPoolId(), settings, clock);
    DatanodeTable nodes = context.nodes();
    BlockControlTable controlTable = new BlockControlTable(runner);
    HostFileManager hostFileManager = new HostFileManager(conf, controlTable, nodes, clock);
    FutureBlockGuard futureBlockGuard = new FutureBlockGuard(context, controlTable);
    StartupSafeMode startupSafeMode = new StartupSafeMode(context, controlTable);
    RackResolver rackResolver = new RackResolver(conf, nodes);
    BlockPlacementPolicy placementPolicy = new BlockPlacementPolicy(nodes, rackResolver, settings);
    BlockRecoveryManager recoveryManager = new BlockRecoveryManager(context);
    DatanodeManager datanodeManager =
        new DatanodeManager(runner, membership, nodes, rackResolver, settings, clock);
    SuperuserChecker superuserChecker = new SuperuserChecker(conf);
    BlockTokenIssuer tokens = new BlockTokenIssuer(conf, runner, identity.blockPoolId(), clock);

    safeMode = new ClusterSafeMode(controlTable, futureBlockGuard, nodes, membership);
    LocatedBlockFactory locatedBlocks = new LocatedBlockFactory(context, rackResolver, tokens);
    ReplicaTransfers transfers = transfersFactory.apply(tokens);
    CorruptReplicaRechecker rechecker =
        new CorruptReplicaRechecker(context, locatedBlocks, transfers);
    blockManager =
        new BlockManagerImpl(
            context, locatedBlocks, placementPolicy, recoveryManager, tokens, transfers);
    inspector = new BlockInspector(context, safeMode, rechecker);
    RedundancyPlanner planner =
        new RedundancyPlanner(context.blocks(), placementPolicy, recoveryManager, settings);
    redundancyMonitor = new RedundancyMonitor(context, membership, safeMode, planner);

    datanodeHandler =
        new DatanodeProtocolHandler(
            context,
            new DatanodeProtocolHandler.Services(
                identity,
                datanodeManager,
                hostFileManager,
                futureBlockGuard,
                safeMode.cached(),
                recoveryManager,
                tokens,
                membership,
                this::saveReported,
                blockManager::notifyRecovered));
    lifelineHandler = new DatanodeLifelineHandler(datanodeManager);
    balancerCalls = new BalancerCalls(context, datanodeHandler, safeMode, superuserChecker, tokens);
    DeadDatanodeRemover deadNodeRemover = new DeadDatanodeRemover(context, membership);
    adminCalls =
        new BlockAdminCalls(
            context,
            inspector,
            safeMode,
            hostFileManager,
            deadNodeRemover,
            superuserChecker,
            tokens);

    runner.read(context.upgrade()::isFinalized);
    futureBlockGuard.start();
    if (startupSafeMode.beginIfAlone(membership)) {
      hostFileManager.apply();
    }

    tokens.scheduleKeyRolling(tasks, membership);
    tasks.schedule(BlockControlTable.REFRESH_INTERVAL, "safe mode", controlTable::refresh);
    tasks.schedule(settings.heartbeatInterval(), "DataNode view", nodes::refresh);
    tasks.schedule(Duration.ofSeconds(1), "store history", futureBlockGuard::checkForLostCommits);
    tasks.schedule(
        ImportedBlockLocator.INTERVAL,
        "imported blocks",
        new ImportedBlockLocator(context, membership, safeMode)::applyNextRange);
    tasks.scheduleOnLeader(
        settings.heartbeatInterval(),
        "DataNode watch",
        new HeartbeatManager(context, membership)::heartbeatCheck);
    redundancyMonitor.scheduleOn(tasks);
    tasks.scheduleAtRate(
        settings.redundancy().interval(),
        "deletion throttle",
        datanodeHandler::startDeletionInterval);
    tasks.scheduleOnLeader(
        settings.commandTimeout(), "corrupt replica checks", rechecker::recheckNextPage);
    tasks.scheduleOnLeader(
        settings.commandTimeout(), "forget DataNodes", deadNodeRemover::removeUnneeded);
    tasks.scheduleOnLeader(
        BlockControlTable.REFRESH_INTERVAL, "cold start", startupSafeMode::checkProgress);
  }

  public BlockManager blockManager() {
    return blockManager;
  }

  public SafeMode safeMode() {
    return safeMode;
  }

  public DatanodeProtocol datanodeProtocol() {
    return datanodeHandler;
  }

  public DatanodeLifelineProtocol lifelineProtocol() {
    return lifelineHandler;
  }

  public NamenodeProtocol namenodeProtocol() {
    return balancerCalls;
  }

  /** Objects whose public methods have the signatures of {@link ClientProtocol}'s. */
  public List<Object> clientCalls() {
    return List.of(adminCalls);
  }

  public BlockAdminCalls adminCalls() {
    return adminCalls;
  }

  public BlockInspector inspector() {
    return inspector;
  }

  public RedundancyMonitor.Stats redundancyStats() {
    return redundancyMonitor.stats();
  }

  /**
   * Fails the calls that are waiting for a prefix copy. Other NameNodes take over this one's
   * DataNodes once it gives up its NameNode lease.
   */
  @Override
  public void close() {
    datanodeHandler.close();
    setCopyWaitAction(
        () -> {
          throw new StandbyException("This NameNode is stopping");
        });
  }

  void setCopyWaitAction(PeriodicTasks.Task action) {
    blockManager.prefixCopier().setWaitAction(action);
  }

  private void saveReported(Transaction tx, Collection<BlockInfo> blocks) throws IOException {
    redundancyMonitor.saveReported(tx, blocks, safeMode.wasOn());
  }
}
