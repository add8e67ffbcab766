package dev.varve.namenode.rpc;

import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.TooLargeException;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.security.NameNodeSecurity;
import dev.varve.namenode.security.ServiceAuthorizer;
import java.io.Closeable;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongPredicate;
import java.util.function.ObjIntConsumer;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.InvalidPathException;
import org.apache.hadoop.fs.ParentNotDirectoryException;
import org.apache.hadoop.fs.PathIsNotDirectoryException;
import org.apache.hadoop.fs.PathIsNotEmptyDirectoryException;
import org.apache.hadoop.ha.HealthCheckFailedException;
import org.apache.hadoop.ha.ServiceFailedException;
import org.apache.hadoop.hdfs.DFSUtil;
import org.apache.hadoop.hdfs.HAUtil;
import org.apache.hadoop.hdfs.protocol.AclException;
import org.apache.hadoop.hdfs.protocol.AlreadyBeingCreatedException;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.FSLimitException.MaxDirectoryItemsExceededException;
import org.apache.hadoop.hdfs.protocol.FSLimitException.PathComponentTooLongException;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.QuotaByStorageTypeExceededException;
import org.apache.hadoop.hdfs.protocol.RecoveryInProgressException;
import org.apache.hadoop.hdfs.protocol.SnapshotAccessControlException;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.hdfs.protocol.UnresolvedPathException;
import org.apache.hadoop.hdfs.protocol.XAttrNotFoundException;
import org.apache.hadoop.hdfs.server.namenode.LeaseExpiredException;
import org.apache.hadoop.hdfs.server.namenode.NotReplicatedYetException;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException;
import org.apache.hadoop.hdfs.server.protocol.DatanodeLifelineProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException;
import org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.RpcNoSuchMethodException;
import org.apache.hadoop.ipc.StandbyException;
import org.apache.hadoop.security.AccessControlException;
import org.apache.hadoop.security.authorize.AuthorizationException;
import org.apache.hadoop.security.token.SecretManager;

/** A NameNode's RPC servers. Each of them but the lifeline server answers every protocol. */
public final class NameNodeRpcServer implements Closeable {
  /**
   * Exceptions that do not indicate a fault of the server, and so are logged without a stack trace.
   */
  private static final Class<?>[] TERSE_EXCEPTIONS = {
    AccessControlException.class,
    AclException.class,
    AlreadyBeingCreatedException.class,
    AuthorizationException.class,
    DSQuotaExceededException.class,
    DisallowedDatanodeException.class,
    FileAlreadyExistsException.class,
    FileNotFoundException.class,
    HadoopIllegalArgumentException.class,
    HealthCheckFailedException.class,
    IOException.class,
    InvalidPathException.class,
    SecretManager.InvalidToken.class,
    LeaseExpiredException.class,
    MaxDirectoryItemsExceededException.class,
    NSQuotaExceededException.class,
    NotReplicatedYetException.class,
    ParentNotDirectoryException.class,
    PathComponentTooLongException.class,
    PathIsNotDirectoryException.class,
    PathIsNotEmptyDirectoryException.class,
    QuotaByStorageTypeExceededException.class,
    RecoveryInProgressException.class,
    RetriableException.class,
    RpcNoSuchMethodException.class,
    SafeModeException.class,
    ServiceFailedException.class,
    SnapshotAccessControlException.class,
    SnapshotException.class,
    TooLargeException.class,
    UnsupportedActionException.class,
    XAttrNotFoundException.class
  };

  /**
   * What the rest of the NameNode supplies to the RPC servers.
   *
   * @param clientCalls objects whose public methods have signatures of {@link ClientProtocol}
   * @param leaseHeldSince tests whether the NameNode lease has been held without a break since a
   *     given {@link System#nanoTime}
   */
  public record Services(
      List<Object> clientCalls,
      SnapshotProtocol snapshots,
      DatanodeProtocol datanodes,
      DatanodeLifelineProtocol lifelines,
      NamenodeProtocol balancers,
      LongPredicate leaseHeldSince,
      boolean storeIsEmbedded) {}

  private final Configuration conf;
  private final CallInterceptor interceptor;
  private final Protocols protocols;
  private final ObjIntConsumer<Configuration> callQueueSelector;
  private final DeferredCallExecutor deferredCalls = new DeferredCallExecutor();

  /** Apart from the clients' calls, so that neither kind can use up the other's threads. */
  private final DeferredCallExecutor deferredDatanodeCalls = new DeferredCallExecutor();

  private final List<RPC.Server> servers = new ArrayList<>();

  public NameNodeRpcServer(Configuration conf, Services services, NameNodeSecurity security)
      throws IOException {
    this.conf = conf;
    this.callQueueSelector =
        services.storeIsEmbedded() ? HandlerQueue::setAsDefault : (unchanged, port) -> {};
    this.interceptor =
        new CallInterceptor(
            services.leaseHeldSince(),
            HAUtil.isHAEnabled(conf, DFSUtil.getNamenodeNameServiceId(conf)));
    SuperuserChecker superuserChecker = new SuperuserChecker(conf);
    List<Object> clientCalls = new ArrayList<>(services.clientCalls());
    ClientProtocol clientProtocol = ClientDispatcher.create(services.clientCalls());
    clientCalls.add(new ServerCalls(conf, superuserChecker, clientProtocol));

    clientCalls.add(new UnsupportedFeatureCalls(clientProtocol));
    CallerChecks callerChecks = new CallerChecks(security.tokens());
    ServiceAuthorizer authorizer = security.authorizer();
    this.protocols =
        new Protocols(
            interceptor.wrapForClients(
                ClientProtocol.class,
                callerChecks.withTokenCheck(
                    ClientProtocol.class, ClientDispatcher.create(clientCalls))),
            interceptor.wrapForClients(
                SnapshotProtocol.class,
                callerChecks.withTokenCheck(SnapshotProtocol.class, services.snapshots())),
            interceptor.wrap(
                DatanodeProtocol.class,
                callerChecks.withRule(
                    authorizer::requireDataNode,
                    DatanodeProtocol.class,
                    DeferredCallExecutor.alwaysDeferring(
                        DatanodeProtocol.class,
                        services.datanodes(),
                        "registerDatanode",
                        "sendHeartbeat"))),
            interceptor.wrap(
                DatanodeLifelineProtocol.class,
                callerChecks.withRule(
                    authorizer::requireDataNode,
                    DatanodeLifelineProtocol.class,
                    DeferredCallExecutor.alwaysDeferring(
                        DatanodeLifelineProtocol.class, services.lifelines(), "sendLifeline"))),
            interceptor.wrap(
                NamenodeProtocol.class,
                callerChecks.withRule(
                    authorizer::requireBalancer, NamenodeProtocol.class, services.balancers())),
            new AlwaysActiveHaService(superuserChecker, interceptor::holdsLease),
            new RefreshService(conf, authorizer, callQueueSelector),
            security.tokens());
  }

  /**
   * The pre-commit check for the NameNode's transactions. It fails a client's call if the NameNode
   * lease has expired since the call started.
   */
  public static void checkCallNotStale() throws IOException {
    CallInterceptor.checkCallNotStale();
  }

  /** The client protocol for callers in this process, wrapped as it is for RPC clients. */
  public ClientProtocol clientProtocol() {
    return protocols.client();
  }

  /** Varve's own protocol for callers in this process, wrapped as it is for RPC clients. */
  public SnapshotProtocol snapshotProtocol() {
    return protocols.snapshots();
  }

  /** How many calls of a protocol's method have succeeded, over RPC or from within this process. */
  public long successCount(Class<?> protocol, String method) {
    return interceptor.successCount(protocol, method);
  }

  /** Starts a server on the address. */
  public void listen(InetSocketAddress address, int handlers) throws IOException {
    Configuration serverConf = new Configuration(conf);
    callQueueSelector.accept(serverConf, address.getPort());
    start(protocols.bind(serverConf, address, handlers, deferredCalls, deferredDatanodeCalls));
  }

  /**
   * Starts a server that answers only lifelines and health checks, so that no other call delays
   * them.
   */
  public void listenForLifelines(InetSocketAddress address, int handlers) throws IOException {
    start(
        protocols.bindLifeline(new Configuration(conf), address, handlers, deferredDatanodeCalls));
  }

  private void start(RPC.Server server) {
    servers.add(server);
    server.addTerseExceptions(TERSE_EXCEPTIONS);
    server.addSuppressedLoggingExceptions(StandbyException.class, UnresolvedPathException.class);
    protocols.refreshService().addServer(server);
    server.start();
  }

  @Override
  public void close() {
    interceptor.drain();
    servers.forEach(RPC.Server::stop);
    deferredCalls.close();
    deferredDatanodeCalls.close();
  }
}
