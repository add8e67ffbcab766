package dev.varve.client.protocol;

import dev.varve.client.protocol.proto.SnapshotService;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;

/** Puts {@link SnapshotProtocol} on Hadoop RPC. */
@InterfaceAudience.Private
public final class SnapshotRpc {
  private SnapshotRpc() {}

  /** Makes a server answer the protocol from an implementation. */
  public static void register(
      Configuration conf, RPC.Server server, SnapshotProtocol implementation) {
    RPC.setProtocolEngine(conf, SnapshotProtocolPB.class, ProtobufRpcEngine2.class);
    server.addProtocol(
        RPC.RpcKind.RPC_PROTOCOL_BUFFER,
        SnapshotProtocolPB.class,
        SnapshotService.newReflectiveBlockingService(new ServerTranslator(implementation)));
  }
}
