package dev.varve.namenode.blocks;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.control.ClusterSafeMode;
import dev.varve.namenode.blocks.control.ColdStart;
import dev.varve.namenode.blocks.control.Controls;
import dev.varve.namenode.blocks.control.History;
import dev.varve.namenode.blocks.control.Hosts;
import dev.varve.namenode.blocks.datanodes.NodeTable;
import dev.varve.namenode.blocks.datanodes.Ownership;
import dev.varve.namenode.blocks.datanodes.Racks;
import dev.varve.namenode.blocks.datanodes.TargetChooser;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.reports.DataNodeCalls;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.transfer.DataTransferClient;
import dev.varve.namenode.blocks.transfer.ReplicaTransfers;
import dev.varve.namenode.blocks.upkeep.Mender;
import dev.varve.namenode.blocks.upkeep.NodeWatch;
import dev.varve.namenode.blocks.upkeep.Recoveries;
import dev.varve.namenode.blocks.upkeep.Repair;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.cluster.Superusers;
import dev.varve.namenode.security.BlockTokens;
import java.io.Closeable;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.function.Function;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol;
import org.apache.hadoop.ipc.StandbyException;

/**
 * Builds and connects one NameNode's block and DataNode management, and registers its periodic
 * tasks.
 */
public final class BlockService implements Closeable {
  private final StoredBlocks blocks;
  private final ClusterSafeMode safeMode;
  private final DataNodeCalls datanodeCalls;
  private final BalancerCalls balancerCalls;
  private final AdminCalls adminCalls;
  private final BlockInspector inspector;

  /** Registers the periodic tasks, and begins a cold start if no other NameNode is running. */
  public BlockService(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      Chores chores,
      FileSystemIdentity identity,
      Clock clock)
      throws IOException {
    this(
        conf,
        runner,
        membership,
        chores,
        identity,
        clock,
        tokens -> new DataTransferClient(conf, tokens));
  }

  /** The same, but reads and writes replicas through the given transport, which tests replace. */
  public BlockService(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      Chores chores,
      FileSystemIdentity identity,
      Clock clock,
      Function<BlockTokens, ReplicaTransfers> transport)
      throws IOException {

    BlockSettings settings = BlockSettings.read(conf);
    Records records = Records.open(runner, identity.blockPoolId(), settings, clock);
    NodeTable nodes = records.nodes();
    Controls controls = new Controls(runner);
    Hosts hosts = new Hosts(conf, controls, nodes, clock);
    History history = new History(records, controls);
    ColdStart coldStart = new ColdStart(records, controls);
    Racks racks = new Racks(conf, nodes);
    TargetChooser chooser = new TargetChooser(nodes, racks, settings);
    Recoveries recoveries = new Recoveries(records);
    Ownership ownership = new Ownership(runner, membership, nodes, racks, settings, clock);
    Superusers superusers = new Superusers(conf);
    BlockTokens tokens = new BlockTokens(conf, runner, identity.blockPoolId(), clock);

    safeMode = new ClusterSafeMode(controls, history, nodes, membership);
    Locations locations = new Locations(records, racks, tokens);
    ReplicaTransfers transfers = transport.apply(tokens);
    CorruptReplicaChecks rechecks = new CorruptReplicaChecks(records, locations, transfers);
    blocks = new StoredBlocks(records, locations, chooser, recoveries, tokens, transfers);
    inspector = new BlockInspector(records, safeMode, rechecks);
    datanodeCalls =
        new DataNodeCalls(
            records,
            new DataNodeCalls.Parts(
                identity,
                ownership,
                hosts,
                history,
                safeMode,
                recoveries,
                tokens,
                blocks::announceRecovery));
    balancerCalls = new BalancerCalls(records, datanodeCalls, superusers, tokens);
    adminCalls = new AdminCalls(records, inspector, safeMode, hosts, superusers, tokens);

    history.start();
    if (coldStart.beginIfAlone(membership)) {
      hosts.apply();
    }

    Repair repair = new Repair(records.blocks(), chooser, recoveries, settings);
    Mender mender = new Mender(records, membership, safeMode, repair);
    tokens.schedule(chores, membership);
    chores.every(Controls.REFRESH_PAUSE, "safe mode", controls::refresh);
    chores.every(settings.heartbeat(), "DataNode view", nodes::refresh);
    chores.every(Duration.ofSeconds(1), "store history", history::watch);
    chores.asLeader(
        settings.heartbeat(), "DataNode watch", new NodeWatch(records, membership)::look);
    chores.asLeader(settings.repairs().interval(), "block repair", mender::takeTurn);
    chores.asLeader(settings.patience(), "corrupt replica checks", rechecks::takeTurn);
    chores.asLeader(Controls.REFRESH_PAUSE, "cold start", coldStart::advance);
  }

  public Blocks blocks() {
    return blocks;
  }

  public SafeMode safeMode() {
    return safeMode;
  }

  public DatanodeProtocol datanodeProtocol() {
    return datanodeCalls;
  }

  public NamenodeProtocol namenodeProtocol() {
    return balancerCalls;
  }

  /** Objects whose public methods have the signatures of {@link ClientProtocol}'s. */
  public List<Object> clientCalls() {
    return List.of(adminCalls);
  }

  public AdminCalls admin() {
    return adminCalls;
  }

  public BlockInspector inspector() {
    return inspector;
  }

  /**
   * Fails the calls that are waiting for a prefix copy. Other NameNodes take over this one's
   * DataNodes once it gives up its NameNode lease.
   */
  @Override
  public void close() {
    whileWaitingForCopy(
        () -> {
          throw new StandbyException("This NameNode is stopping");
        });
  }

  void whileWaitingForCopy(Chores.Chore action) {
    blocks.copies().whileWaiting(action);
  }
}
