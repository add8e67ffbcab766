package dev.varve.namenode.rpc;

import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.SnapshotRpc;
import dev.varve.namenode.security.DelegationTokenStore;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.ha.HAServiceProtocol;
import org.apache.hadoop.ha.proto.HAServiceProtocolProtos.HAServiceProtocolService;
import org.apache.hadoop.ha.protocolPB.HAServiceProtocolPB;
import org.apache.hadoop.ha.protocolPB.HAServiceProtocolServerSideTranslatorPB;
import org.apache.hadoop.hdfs.DFSUtil;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.proto.ClientNamenodeProtocolProtos.ClientNamenodeProtocol;
import org.apache.hadoop.hdfs.protocol.proto.DatanodeProtocolProtos.DatanodeProtocolService;
import org.apache.hadoop.hdfs.protocol.proto.NamenodeProtocolProtos.NamenodeProtocolService;
import org.apache.hadoop.hdfs.protocolPB.ClientNamenodeProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.ClientNamenodeProtocolServerSideTranslatorPB;
import org.apache.hadoop.hdfs.protocolPB.DatanodeProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.DatanodeProtocolServerSideTranslatorPB;
import org.apache.hadoop.hdfs.protocolPB.NamenodeProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.NamenodeProtocolServerSideTranslatorPB;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol;
import org.apache.hadoop.ipc.GenericRefreshProtocol;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RefreshCallQueueProtocol;
import org.apache.hadoop.ipc.proto.GenericRefreshProtocolProtos.GenericRefreshProtocolService;
import org.apache.hadoop.ipc.proto.RefreshCallQueueProtocolProtos.RefreshCallQueueProtocolService;
import org.apache.hadoop.ipc.protocolPB.GenericRefreshProtocolPB;
import org.apache.hadoop.ipc.protocolPB.GenericRefreshProtocolServerSideTranslatorPB;
import org.apache.hadoop.ipc.protocolPB.RefreshCallQueueProtocolPB;
import org.apache.hadoop.ipc.protocolPB.RefreshCallQueueProtocolServerSideTranslatorPB;
import org.apache.hadoop.security.RefreshUserMappingsProtocol;
import org.apache.hadoop.security.authorize.RefreshAuthorizationPolicyProtocol;
import org.apache.hadoop.security.proto.RefreshAuthorizationPolicyProtocolProtos.RefreshAuthorizationPolicyProtocolService;
import org.apache.hadoop.security.proto.RefreshUserMappingsProtocolProtos.RefreshUserMappingsProtocolService;
import org.apache.hadoop.security.protocolPB.RefreshAuthorizationPolicyProtocolPB;
import org.apache.hadoop.security.protocolPB.RefreshAuthorizationPolicyProtocolServerSideTranslatorPB;
import org.apache.hadoop.security.protocolPB.RefreshUserMappingsProtocolPB;
import org.apache.hadoop.security.protocolPB.RefreshUserMappingsProtocolServerSideTranslatorPB;
import org.apache.hadoop.thirdparty.protobuf.BlockingService;
import org.apache.hadoop.tools.GetUserMappingsProtocol;
import org.apache.hadoop.tools.proto.GetUserMappingsProtocolProtos.GetUserMappingsProtocolService;
import org.apache.hadoop.tools.protocolPB.GetUserMappingsProtocolPB;
import org.apache.hadoop.tools.protocolPB.GetUserMappingsProtocolServerSideTranslatorPB;

/**
 * The implementations of a NameNode's protocols. {@link #bind} wraps each in its protobuf
 * translator.
 */
record Protocols(
    ClientProtocol client,
    SnapshotProtocol snapshots,
    DatanodeProtocol datanodes,
    NamenodeProtocol balancers,
    HAServiceProtocol haService,
    RefreshService refreshService,
    DelegationTokenStore tokens) {

  /** Creates an RPC server for all the protocols, bound but not started. */
  RPC.Server bind(
      Configuration conf,
      InetSocketAddress address,
      int handlers,
      DeferredCallExecutor deferredCalls)
      throws IOException {
    HeapLimitedRpcServer.limitMaxDataLength(conf);
    Map<Class<?>, BlockingService> others = otherServices(conf, deferredCalls);
    RPC.setProtocolEngine(conf, ClientNamenodeProtocolPB.class, ProtobufRpcEngine2.class);
    RPC.Server server =
        new HeapLimitedRpcServer(
            conf,
            deferredCalls.wrap(
                ClientNamenodeProtocol.newReflectiveBlockingService(
                    new ClientNamenodeProtocolServerSideTranslatorPB(client))),
            address,
            handlers,
            deferredCalls,
            tokens.isEnabled() ? tokens : null);

    for (var service : others.entrySet()) {
      DFSUtil.addInternalPBProtocol(conf, service.getKey(), service.getValue(), server);
    }
    SnapshotRpc.register(
        conf, server, deferredCalls.wrap(SnapshotRpc.newBlockingService(snapshots)));
    return server;
  }

  private Map<Class<?>, BlockingService> otherServices(
      Configuration conf, DeferredCallExecutor deferredCalls) throws IOException {
    int maxDataLength =
        conf.getInt(
            CommonConfigurationKeys.IPC_MAXIMUM_DATA_LENGTH,
            CommonConfigurationKeys.IPC_MAXIMUM_DATA_LENGTH_DEFAULT);
    CallerChecks callerChecks = new CallerChecks(tokens);
    return Map.of(
        DatanodeProtocolPB.class,
        deferredCalls.wrap(
            DatanodeProtocolService.newReflectiveBlockingService(
                new DatanodeProtocolServerSideTranslatorPB(datanodes, maxDataLength))),
        NamenodeProtocolPB.class,
        NamenodeProtocolService.newReflectiveBlockingService(
            new NamenodeProtocolServerSideTranslatorPB(balancers)),
        HAServiceProtocolPB.class,
        HAServiceProtocolService.newReflectiveBlockingService(
            new HAServiceProtocolServerSideTranslatorPB(
                callerChecks.withTokenCheck(HAServiceProtocol.class, haService))),
        RefreshAuthorizationPolicyProtocolPB.class,
        RefreshAuthorizationPolicyProtocolService.newReflectiveBlockingService(
            new RefreshAuthorizationPolicyProtocolServerSideTranslatorPB(
                callerChecks.withTokenCheck(
                    RefreshAuthorizationPolicyProtocol.class, refreshService))),
        RefreshUserMappingsProtocolPB.class,
        RefreshUserMappingsProtocolService.newReflectiveBlockingService(
            new RefreshUserMappingsProtocolServerSideTranslatorPB(
                callerChecks.withTokenCheck(RefreshUserMappingsProtocol.class, refreshService))),
        RefreshCallQueueProtocolPB.class,
        RefreshCallQueueProtocolService.newReflectiveBlockingService(
            new RefreshCallQueueProtocolServerSideTranslatorPB(
                callerChecks.withTokenCheck(RefreshCallQueueProtocol.class, refreshService))),
        GenericRefreshProtocolPB.class,
        GenericRefreshProtocolService.newReflectiveBlockingService(
            new GenericRefreshProtocolServerSideTranslatorPB(
                callerChecks.withTokenCheck(GenericRefreshProtocol.class, refreshService))),
        GetUserMappingsProtocolPB.class,
        GetUserMappingsProtocolService.newReflectiveBlockingService(
            new GetUserMappingsProtocolServerSideTranslatorPB(
                callerChecks.withTokenCheck(GetUserMappingsProtocol.class, refreshService))));
  }
}
