package dev.varve.namenode.embedded;

import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_HA_NAMENODES_KEY_PREFIX;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_NAMENODE_HTTP_ADDRESS_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_NAMENODE_RPC_ADDRESS_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_NAMESERVICES;

import com.google.common.net.InetAddresses;
import com.google.common.primitives.Ints;
import dev.varve.namenode.settings.Endpoint;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.server.namenode.ha.ConfiguredFailoverProxyProvider;

/**
 * The ports and directories of a cluster on the loopback interface, and the Apache HA settings that
 * describe it.
 *
 * @param port the first RPC port: NameNode i, counting from 0, serves RPC on port + i and HTTP on
 *     port + i + 1000
 */
@InterfaceAudience.Private
public record ClusterLayout(Path directory, int port, int nameNodes, int dataNodes) {
  public static final String NAMESERVICE = "varve";
  public static final String HOST = "127.0.0.1";
  public static final int HTTP_OFFSET = 1000;

  /** Used only if {@code dfs.http.policy} asks for HTTPS. */
  private static final int HTTPS_OFFSET = 500;

  public InetSocketAddress rpcAddress(int nameNode) {
    return address(port + nameNode);
  }

  public InetSocketAddress httpAddress(int nameNode) {
    return address(port + HTTP_OFFSET + nameNode);
  }

  public Path dataDirectory(int dataNode) {
    return directory.resolve("datanode" + dataNode);
  }

  public static String nameNodeId(int nameNode) {
    return "nn" + nameNode;
  }

  /** Fails unless all the NameNodes' ports are free. */
  public void requireFreePorts(String setting) throws IOException {
    for (int i = 0; i < nameNodes; i++) {
      Endpoint.requireFree(rpcAddress(i), setting);
      Endpoint.requireFree(httpAddress(i), setting);
    }
  }

  /** The settings with which clients and servers find the NameNodes. */
  public Map<String, String> addresses() {
    Map<String, String> settings = new LinkedHashMap<>();
    settings.put(FileSystem.FS_DEFAULT_NAME_KEY, "hdfs://" + NAMESERVICE);
    settings.put(DFS_NAMESERVICES, NAMESERVICE);
    settings.put(
        DFS_HA_NAMENODES_KEY_PREFIX + "." + NAMESERVICE,
        IntStream.range(0, nameNodes)
            .mapToObj(ClusterLayout::nameNodeId)
            .collect(Collectors.joining(",")));
    for (int i = 0; i < nameNodes; i++) {
      String suffix = "." + NAMESERVICE + "." + nameNodeId(i);
      settings.put(DFS_NAMENODE_RPC_ADDRESS_KEY + suffix, HOST + ":" + rpcAddress(i).getPort());
      settings.put(DFS_NAMENODE_HTTP_ADDRESS_KEY + suffix, HOST + ":" + httpAddress(i).getPort());
      settings.put(
          DFSConfigKeys.DFS_NAMENODE_HTTPS_ADDRESS_KEY + suffix,
          HOST + ":" + (port + HTTPS_OFFSET + i));
    }
    settings.put(
        HdfsClientConfigKeys.Failover.PROXY_PROVIDER_KEY_PREFIX + "." + NAMESERVICE,
        ConfiguredFailoverProxyProvider.class.getName());
    return settings;
  }

  /** The addresses, and the settings that suit a small cluster on one machine. */
  public Map<String, String> settings() {
    Map<String, String> settings = addresses();
    settings.put(
        HdfsClientConfigKeys.DFS_REPLICATION_KEY,
        Integer.toString(Ints.constrainToRange(dataNodes, 1, 3)));
    settings.put(DFSConfigKeys.DFS_HEARTBEAT_INTERVAL_KEY, "1s");
    settings.put(DFSConfigKeys.DFS_NAMENODE_SAFEMODE_EXTENSION_KEY, "0");
    settings.put(DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_KEY, "32");
    // A handful of DataNodes that share a disk gain nothing from avoiding the busiest.
    settings.put(DFSConfigKeys.DFS_NAMENODE_REDUNDANCY_CONSIDERLOAD_KEY, "false");
    return settings;
  }

  private static InetSocketAddress address(int port) {
    return new InetSocketAddress(InetAddresses.forString(HOST), port);
  }
}
