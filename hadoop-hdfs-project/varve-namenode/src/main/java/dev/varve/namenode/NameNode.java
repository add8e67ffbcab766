package dev.varve.namenode;

import com.google.common.collect.ImmutableList;
import com.google.common.io.Closer;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.Stores;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockService;
import dev.varve.namenode.blocks.BlockTimes;
import dev.varve.namenode.cluster.ClusterClock;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.MachineClock;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.ScheduledChores;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.http.HttpService;
import dev.varve.namenode.metrics.Metrics;
import dev.varve.namenode.metrics.Observed;
import dev.varve.namenode.rpc.RpcService;
import dev.varve.namenode.security.Security;
import dev.varve.namenode.security.TokenCalls;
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
  private final RpcService rpc;
  private final HttpService http;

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
            parts.register(Stores.open(StoreFormat.url(conf), conf)), RpcService::vetoStaleCall);
    identity = StoreFormat.identity(runner, conf);
    membership =
        parts.register(StoreMembership.join(runner, rpcEndpoint().hostAndPort(), settings.lease()));
    ScheduledChores chores = new ScheduledChores(membership);
    membership.schedule(chores);
    clock = ClusterClock.join(runner, membership, machine, new BlockTimes(), chores);
    blocks = parts.register(new BlockService(conf, runner, membership, chores, identity, clock));
    FSNamesystem files =
        parts.register(new FSNamesystem(conf, runner, membership, chores, blocks, clock));
    Security security = Security.open(conf, runner, membership, chores, clock);
    parts.register(TrashEmptier.schedule(conf, membership, clock, chores));
    parts.register(chores);
    rpc =
        new RpcService(
            conf,
            new RpcService.Backing(
                ImmutableList.builder()
                    .addAll(files.clientCalls())
                    .addAll(blocks.clientCalls())
                    .add(new TokenCalls(security.tokens(), files::audit))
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
      chores.start();
      for (NameNodeSettings.Listener listener : settings.listeners()) {
        rpc.listen(listener.endpoint().bound(), listener.handlers());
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
  private HttpService publish(Configuration conf, FSNamesystem files, Security security)
      throws IOException {
    Observed self =
        new Observed(
            rpcEndpoint().hostAndPort(),
            StoreFormat.describe(conf),
            clock.calendar().instant(),
            identity,
            runner,
            membership,
            clock,
            blocks.inspector());
    List<Integer> ports =
        settings.listeners().stream().map(each -> each.endpoint().address().getPort()).toList();
    Metrics metrics =
        parts.register(new Metrics(conf, self, snapshotProtocol(), rpc::served, ports));
    return parts.register(
        new HttpService(
            conf,
            httpEndpoint().bound(),
            httpsEndpoint().map(Endpoint::bound),
            new HttpService.Backing(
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
    return settings.clients().endpoint();
  }

  /** The web server's endpoint: the one with TLS if there is no other. */
  public Endpoint httpEndpoint() {
    return settings.http().or(settings::https).orElseThrow();
  }

  public Optional<Endpoint> httpsEndpoint() {
    return settings.https();
  }

  public HttpService http() {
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
