package dev.varve.client.protocol;

import dev.varve.client.protocol.proto.SnapshotService;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenSelector;
import org.apache.hadoop.ipc.ProtocolInfo;
import org.apache.hadoop.security.KerberosInfo;
import org.apache.hadoop.security.token.TokenInfo;

/**
 * The protobuf form of {@link SnapshotProtocol}, as Hadoop RPC sees it. Service authorization loads
 * the class named by {@code protocolName}, so a policy must list {@link SnapshotProtocol}, and that
 * interface can be neither renamed nor moved.
 */
@InterfaceAudience.Private
@ProtocolInfo(protocolName = "dev.varve.client.protocol.SnapshotProtocol", protocolVersion = 1)
@KerberosInfo(serverPrincipal = HdfsClientConfigKeys.DFS_NAMENODE_KERBEROS_PRINCIPAL_KEY)
@TokenInfo(DelegationTokenSelector.class)
public interface SnapshotProtocolPB extends SnapshotService.BlockingInterface {}
