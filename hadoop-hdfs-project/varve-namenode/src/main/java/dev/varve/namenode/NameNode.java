package dev.varve.namenode;

import com.google.common.collect.ImmutableList;
import com.google.common.io.Closer;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockService;
import dev.varve.namenode.blocks.BlockTimestamps;
import dev.varve.namenode.cluster.ClusterClock;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.MachineClock;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTaskRunner;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.http.NameNodeHttpServer;
import dev.varve.namenode.metrics.MonitoredNameNode;
import dev.varve.namenode.metrics.NameNodeMetrics;
import dev.varve.namenode.rpc.NameNodeRpcServer;
import dev.varve.namenode.security.DelegationTokenCalls;
import dev.varve.namenode.security.NameNodeSecurity;
import dev.varve.namenode.settings.Endpoint;
import dev.varve.namenode.settings.NameNodeSettings;
import dev.varve.namenode.trash.TrashEmptier;
import java.io.Closeable;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.io.IOUtils;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A running NameNode. It holds nothing that the store does not, so any number can run at once. */
@InterfaceAudience.Private
public final class NameNode implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(NameNode.class);

  private final NameNodeSettings settings;
  private final Closer closer;
  private final TransactionRunner runner;
  private final FileSystemIdentity identity;
  private final StoreMembership membership;
  private final ClusterClock clock;
  private final BlockService blockService;
  private final NameNodeRpcServer rpc;
  private final NameNodeHttpServer http;

  /**
   * Each part is registered with the closer in the reverse of the order in which the parts must
   * stop.
   */
  private NameNode(NameNodeSettings settings, MachineClock machine, Closer closer)
      throws IOException {
    this.settings = settings;
    this.closer = closer;
    Configuration conf = settings.conf();

    runner =
        new TransactionRunner(
            closer.register(StoreFactory.open(StoreFormatter.storeUrl(conf), conf)),
            NameNodeRpcServer::checkCallNotStale);
    identity = StoreFormatter.readIdentity(runner, conf);
    membership =
        closer.register(
            StoreMembership.join(runner, rpcEndpoint().hostAndPort(), settings.leaseDuration()));
    PeriodicTaskRunner periodicTasks = new PeriodicTaskRunner(membership);
    membership.schedule(periodicTasks);
    clock = ClusterClock.join(runner, membership, machine, new BlockTimestamps(), periodicTasks);
    blockService =
        closer.register(new BlockService(conf, runner, membership, periodicTasks, identity, clock));
    FSNamesystem namesystem =
        closer.register(
            new FSNamesystem(conf, runner, membership, periodicTasks, blockService, clock));
    NameNodeSecurity security =
        NameNodeSecurity.open(conf, runner, membership, periodicTasks, clock);
    closer.register(TrashEmptier.schedule(conf, membership, clock, periodicTasks));
    closer.register(periodicTasks);
    rpc =
        new NameNodeRpcServer(
            conf,
            new NameNodeRpcServer.Services(
                ImmutableList.builder()
                    .addAll(namesystem.clientCalls())
                    .addAll(blockService.clientCalls())
                    .add(new DelegationTokenCalls(security.tokens(), namesystem::audit))
                    .build(),
                namesystem.snapshotProtocol(),
                blockService.datanodeProtocol(),
                blockService.lifelineProtocol(),
                blockService.namenodeProtocol(),
                membership::hasHeldLeaseSince,
                runner.store().isEmbedded()),
            security);
    try {
      membership.finishJoining();
      clock.sync();
      periodicTasks.start();
      for (NameNodeSettings.RpcListener listener : settings.rpcListeners()) {
        rpc.listen(listener.endpoint().bindAddress(), listener.handlerCount());
      }
      if (settings.lifelineRpc().isPresent()) {
        NameNodeSettings.RpcListener listener = settings.lifelineRpc().get();
        rpc.listenForLifelines(listener.endpoint().bindAddress(), listener.handlerCount());
      }
      // After RPC is up, since this takes a quarter of the start-up time and RPC clients need none
      // of it.
      http = setUpMetricsAndHttp(conf, namesystem, security);
    } finally {
      closer.register(rpc);
    }
    http.start();
  }

  /** Sets up the metrics and the web server. */
  private NameNodeHttpServer setUpMetricsAndHttp(
      Configuration conf, FSNamesystem namesystem, NameNodeSecurity security) throws IOException {
    MonitoredNameNode self =
        new MonitoredNameNode(
            rpcEndpoint().hostAndPort(),
            StoreFormatter.describeStore(conf),
            clock.calendar().instant(),
            identity,
            runner,
            membership,
            clock,
            blockService.inspector(),
            blockService::redundancyStats);
    List<Integer> ports =
        Stream.concat(settings.rpcListeners().stream(), settings.lifelineRpc().stream())
            .map(each -> each.endpoint().address().getPort())
            .toList();
    NameNodeMetrics metrics =
        closer.register(
            new NameNodeMetrics(conf, self, snapshotProtocol(), rpc::successCount, ports));
    return closer.register(
        new NameNodeHttpServer(
            conf,
            httpEndpoint().bindAddress(),
            httpsEndpoint().map(Endpoint::bindAddress),
            new NameNodeHttpServer.Dependencies(
                self,
                clientProtocol(),
                snapshotProtocol(),
                namesystem.corruptFileFinder(),
                metrics,
                namesystem::audit,
                security)));
  }

  /** Starts a NameNode on a formatted store. If that fails, nothing is left running. */
  public static NameNode start(Configuration conf) throws IOException {
    return start(conf, MachineClock.SYSTEM);
  }

  /** Like {@link #start(Configuration)}, on a machine with the given clocks. */
  public static NameNode start(Configuration conf, MachineClock machine) throws IOException {
    NameNodeSettings settings = NameNodeSettings.read(conf);
    NameNodeSettings.login(settings.conf());
    Closer closer = Closer.create();
    try {
      return new NameNode(settings, machine, closer);
    } catch (IOException | RuntimeException e) {
      IOUtils.cleanupWithLogger(LOG, closer);
      throw e;
    }
  }

  public Endpoint rpcEndpoint() {
    return settings.clientRpc().endpoint();
  }

  /** The web server's endpoint: the one with TLS if there is no other. */
  public Endpoint httpEndpoint() {
    return settings.http().or(settings::https).orElseThrow();
  }

  public Optional<Endpoint> httpsEndpoint() {
    return settings.https();
  }

  public NameNodeHttpServer http() {
    return http;
  }

  public FileSystemIdentity identity() {
    return identity;
  }

  public TransactionRunner runner() {
    return runner;
  }

  public Membership membership() {
    return membership;
  }

  public ClusterClock clock() {
    return clock;
  }

  public BlockService blockService() {
    return blockService;
  }

  /** ClientProtocol for callers in this process, who act as their thread's user. */
  public ClientProtocol clientProtocol() {
    return rpc.clientProtocol();
  }

  /** Varve's own protocol, for callers in this process. */
  public SnapshotProtocol snapshotProtocol() {
    return rpc.snapshotProtocol();
  }

  /** Makes clients fail over, finishes the calls under way, and hands over jobs and leadership. */
  @Override
  public synchronized void close() throws IOException {
    closer.close();
  }
}
