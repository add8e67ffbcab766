package dev.varve.client.protocol;

import dev.varve.client.protocol.proto.SnapshotService;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.URI;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.NameNodeProxiesClient;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.Retry;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.apache.hadoop.hdfs.server.namenode.ha.AbstractNNFailoverProxyProvider;
import org.apache.hadoop.hdfs.server.namenode.ha.HAProxyFactory;
import org.apache.hadoop.io.retry.RetryPolicy;
import org.apache.hadoop.io.retry.RetryProxy;
import org.apache.hadoop.io.retry.RetryUtils;
import org.apache.hadoop.ipc.Client;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.thirdparty.protobuf.BlockingService;

/** Creates the client proxies and the server-side service for {@link SnapshotProtocol}. */
@InterfaceAudience.Private
public final class SnapshotRpc {
  private SnapshotRpc() {}

  /** Wraps an implementation as the protobuf service that an RPC server calls. */
  public static BlockingService newBlockingService(SnapshotProtocol implementation) {
    return SnapshotService.newReflectiveBlockingService(
        SnapshotProtocolServerSideTranslatorPB.wrap(implementation));
  }

  /** Makes a server answer the protocol from a {@link #newBlockingService}. */
  public static void register(Configuration conf, RPC.Server server, BlockingService service) {
    RPC.setProtocolEngine(conf, SnapshotProtocolPB.class, ProtobufRpcEngine2.class);
    server.addProtocol(RPC.RpcKind.RPC_PROTOCOL_BUFFER, SnapshotProtocolPB.class, service);
  }

  /**
   * Makes a proxy for a NameNode or a nameservice that retries and fails over by the same settings
   * as a stock client. {@link RPC#stopProxy} closes it.
   */
  public static SnapshotProtocol connect(URI uri, Configuration conf) throws IOException {
    // Choosing an RPC engine writes to the configuration, which belongs to the caller.
    return new ProxyFactory().connect(uri, new Configuration(conf));
  }

  /**
   * Creates the proxy for each NameNode. It extends NameNodeProxiesClient because Hadoop lets only
   * a subclass give a failover provider a factory for a protocol of its own.
   */
  private static final class ProxyFactory extends NameNodeProxiesClient
      implements HAProxyFactory<SnapshotProtocol> {
    SnapshotProtocol connect(URI uri, Configuration conf) throws IOException {
      AbstractNNFailoverProxyProvider<SnapshotProtocol> failover =
          createFailoverProxyProvider(
              conf, uri, SnapshotProtocol.class, true, new AtomicBoolean(), this);
      if (failover != null) {
        return createHAProxy(conf, uri, SnapshotProtocol.class, failover).getProxy();
      }
      InetSocketAddress address = DFSUtilClient.getNNAddress(uri);
      return createProxy(
          conf, address, SnapshotProtocol.class, UserGroupInformation.getCurrentUser(), true);
    }

    @Override
    public SnapshotProtocol createProxy(
        Configuration conf,
        InetSocketAddress address,
        Class<SnapshotProtocol> protocol,
        UserGroupInformation user,
        boolean withRetries)
        throws IOException {
      return createProxy(conf, address, protocol, user, withRetries, new AtomicBoolean());
    }

    @Override
    public SnapshotProtocol createProxy(
        Configuration conf,
        InetSocketAddress address,
        Class<SnapshotProtocol> protocol,
        UserGroupInformation user,
        boolean withRetries,
        AtomicBoolean fallbackToSimpleAuth)
        throws IOException {
      RetryPolicy retries =
          RetryUtils.getDefaultRetryPolicy(
              conf,
              Retry.POLICY_ENABLED_KEY,
              Retry.POLICY_ENABLED_DEFAULT,
              Retry.POLICY_SPEC_KEY,
              Retry.POLICY_SPEC_DEFAULT,
              SafeModeException.class.getName());
      RPC.setProtocolEngine(conf, SnapshotProtocolPB.class, ProtobufRpcEngine2.class);
      SnapshotProtocol direct =
          SnapshotProtocolTranslatorPB.wrap(
              RPC.getProtocolProxy(
                      SnapshotProtocolPB.class,
                      RPC.getProtocolVersion(SnapshotProtocolPB.class),
                      address,
                      user,
                      conf,
                      NetUtils.getDefaultSocketFactory(conf),
                      Client.getRpcTimeout(conf),
                      retries,
                      fallbackToSimpleAuth)
                  .getProxy());
      return withRetries ? protocol.cast(RetryProxy.create(protocol, direct, retries)) : direct;
    }
  }
}
