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
  private final Closer parts;
  private final TransactionRunner runner;
  private final FileSystemIdentity identity;
  private final StoreMembership membership;
  private final ClusterClock clock;
  private final BlockService blocks;
  private final NameNodeRpcServer rpc;
  private final NameNodeHttpServer http;

  /**
   * Each part is registered with the closer in the reverse of the order in which the parts must
   * stop.
   */
  private NameNode(NameNodeSettings settings, MachineClock machine, Closer parts)
      throws IOException {
    this.settings = settings;
    this.parts = parts;
    Configuration conf = settings.conf();

    runner =
        new TransactionRunner(
            parts.register(StoreFactory.open(StoreFormatter.storeUrl(conf), conf)),
            NameNodeRpcServer::checkCallNotStale);
    identity = StoreFormatter.readIdentity(runner, conf);
    membership =
        parts.register(StoreMembership.join(runner, rpcEndpoint().hostAndPort(), settings.lease()));
    PeriodicTaskRunner periodicTasks = new PeriodicTaskRunner(membership);
    membership.schedule(periodicTasks);
    clock = ClusterClock.join(runner, membership, machine, new BlockTimestamps(), periodicTasks);
    blocks =
        parts.register(new BlockService(conf, runner, membership, periodicTasks, identity, clock));
    FSNamesystem files =
        parts.register(new FSNamesystem(conf, runner, membership, periodicTasks, blocks, clock));
    NameNodeSecurity security =
        NameNodeSecurity.open(conf, runner, membership, periodicTasks, clock);
    parts.register(TrashEmptier.schedule(conf, membership, clock, periodicTasks));
    parts.register(periodicTasks);
    rpc =
        new NameNodeRpcServer(
            conf,
            new NameNodeRpcServer.Services(
                ImmutableList.builder()
                    .addAll(files.clientCalls())
                    .addAll(blocks.clientCalls())
                    .add(new DelegationTokenCalls(security.tokens(), files::audit))
                    .build(),
                files.snapshotProtocol(),
                blocks.datanodeProtocol(),
                blocks.namenodeProtocol(),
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
      // After RPC is up, since this takes a quarter of the start-up time and RPC clients need none
      // of it.
      http = publish(conf, files, security);
    } finally {
      parts.register(rpc);
    }
    http.start();
  }

  /** Sets up the metrics and the web server. */
  private NameNodeHttpServer publish(
      Configuration conf, FSNamesystem files, NameNodeSecurity security) throws IOException {
    MonitoredNameNode self =
        new MonitoredNameNode(
            rpcEndpoint().hostAndPort(),
            StoreFormatter.describeStore(conf),
            clock.calendar().instant(),
            identity,
            runner,
            membership,
            clock,
            blocks.inspector());
    List<Integer> ports =
        settings.rpcListeners().stream().map(each -> each.endpoint().address().getPort()).toList();
    NameNodeMetrics metrics =
        parts.register(
            new NameNodeMetrics(conf, self, snapshotProtocol(), rpc::successCount, ports));
    return parts.register(
        new NameNodeHttpServer(
            conf,
            httpEndpoint().bindAddress(),
            httpsEndpoint().map(Endpoint::bindAddress),
            new NameNodeHttpServer.Dependencies(
                self, clientProtocol(), snapshotProtocol(), metrics, files::audit, security)));
  }

  /** Starts a NameNode on a formatted store. If that fails, nothing is left running. */
  public static NameNode start(Configuration conf) throws IOException {
    return start(conf, MachineClock.SYSTEM);
  }

  /** Like {@link #start(Configuration)}, on a machine with the given clocks. */
  public static NameNode start(Configuration conf, MachineClock machine) throws IOException {
    NameNodeSettings settings = NameNodeSettings.read(conf);
    NameNodeSettings.logIn(settings.conf());
    Closer parts = Closer.create();
    try {
      return new NameNode(settings, machine, parts);
    } catch (IOException | RuntimeException e) {
      IOUtils.cleanupWithLogger(LOG, parts);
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

  public BlockService blocks() {
    return blocks;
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
    parts.close();
  }
}
