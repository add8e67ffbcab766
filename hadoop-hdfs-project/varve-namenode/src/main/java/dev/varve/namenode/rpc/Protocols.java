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
import org.apache.hadoop.hdfs.protocol.proto.DatanodeLifelineProtocolProtos.DatanodeLifelineProtocolService;
import org.apache.hadoop.hdfs.protocol.proto.DatanodeProtocolProtos.DatanodeProtocolService;
import org.apache.hadoop.hdfs.protocol.proto.NamenodeProtocolProtos.NamenodeProtocolService;
import org.apache.hadoop.hdfs.protocolPB.ClientNamenodeProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.ClientNamenodeProtocolServerSideTranslatorPB;
import org.apache.hadoop.hdfs.protocolPB.DatanodeLifelineProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.DatanodeLifelineProtocolServerSideTranslatorPB;
import org.apache.hadoop.hdfs.protocolPB.DatanodeProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.DatanodeProtocolServerSideTranslatorPB;
import org.apache.hadoop.hdfs.protocolPB.NamenodeProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.NamenodeProtocolServerSideTranslatorPB;
import org.apache.hadoop.hdfs.server.protocol.DatanodeLifelineProtocol;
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
    DatanodeLifelineProtocol lifelines,
    NamenodeProtocol balancers,
    HAServiceProtocol haService,
    RefreshService refreshService,
    DelegationTokenStore tokens) {

  /** Creates an RPC server for all the protocols but the lifeline, bound but not started. */
  RPC.Server bind(
      Configuration conf,
      InetSocketAddress address,
      int handlers,
      DeferredCallExecutor deferredCalls,
      DeferredCallExecutor deferredDatanodeCalls)
      throws IOException {
    HeapLimitedRpcServer.limitMaxDataLength(conf);
    Map<Class<?>, BlockingService> others = otherServices(conf, deferredDatanodeCalls);
    RPC.setProtocolEngine(conf, ClientNamenodeProtocolPB.class, ProtobufRpcEngine2.class);
    RPC.Server server =
        new HeapLimitedRpcServer(
            conf,
            ClientNamenodeProtocolPB.class,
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

  /** Creates an RPC server for lifelines and for the health checks of HA, bound but not started. */
  RPC.Server bindLifeline(
      Configuration conf,
      InetSocketAddress address,
      int handlers,
      DeferredCallExecutor deferredCalls)
      throws IOException {
    HeapLimitedRpcServer.limitMaxDataLength(conf);
    RPC.setProtocolEngine(conf, HAServiceProtocolPB.class, ProtobufRpcEngine2.class);
    RPC.Server server =
        new HeapLimitedRpcServer(
            conf,
            HAServiceProtocolPB.class,
            haBlockingService(),
            address,
            handlers,
            deferredCalls,
            tokens.isEnabled() ? tokens : null);
    DFSUtil.addInternalPBProtocol(
        conf,
        DatanodeLifelineProtocolPB.class,
        deferredCalls.wrap(
            DatanodeLifelineProtocolService.newReflectiveBlockingService(
                new DatanodeLifelineProtocolServerSideTranslatorPB(lifelines))),
        server);
    return server;
  }

  private BlockingService haBlockingService() {
    return HAServiceProtocolService.newReflectiveBlockingService(
        new HAServiceProtocolServerSideTranslatorPB(
            new CallerChecks(tokens).withTokenCheck(HAServiceProtocol.class, haService)));
  }

  private Map<Class<?>, BlockingService> otherServices(
      Configuration conf, DeferredCallExecutor deferredDatanodeCalls) throws IOException {
    int maxDataLength =
        conf.getInt(
            CommonConfigurationKeys.IPC_MAXIMUM_DATA_LENGTH,
            CommonConfigurationKeys.IPC_MAXIMUM_DATA_LENGTH_DEFAULT);
    CallerChecks callerChecks = new CallerChecks(tokens);
    return Map.of(
        DatanodeProtocolPB.class,
        deferredDatanodeCalls.wrap(
            DatanodeProtocolService.newReflectiveBlockingService(
                new DatanodeProtocolServerSideTranslatorPB(datanodes, maxDataLength))),
        NamenodeProtocolPB.class,
        NamenodeProtocolService.newReflectiveBlockingService(
            new NamenodeProtocolServerSideTranslatorPB(balancers)),
        HAServiceProtocolPB.class,
        haBlockingService(),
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
