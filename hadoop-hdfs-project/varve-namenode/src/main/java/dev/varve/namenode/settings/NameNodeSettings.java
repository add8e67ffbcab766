package dev.varve.namenode.settings;

import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_HA_NAMENODE_ID_KEY;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_DEFAULT;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_KEY;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_NAMENODE_HTTP_BIND_HOST_KEY;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_NAMENODE_RPC_BIND_HOST_KEY;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_NAMENODE_SERVICE_HANDLER_COUNT_DEFAULT;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_NAMENODE_SERVICE_HANDLER_COUNT_KEY;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_NAMENODE_SERVICE_RPC_ADDRESS_KEY;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_NAMENODE_SERVICE_RPC_BIND_HOST_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_NAMENODE_HTTP_ADDRESS_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_NAMENODE_HTTP_PORT_DEFAULT;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_NAMENODE_RPC_ADDRESS_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_NAMENODE_RPC_PORT_DEFAULT;

import com.google.common.collect.ImmutableMap;
import dev.varve.namenode.security.KerberosLogin;
import java.io.IOException;
import java.net.URI;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DFSUtil;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.HAUtil;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.http.HttpConfig;
import org.apache.hadoop.net.NetUtils;

/**
 * One NameNode's addresses and NameNode lease duration, taken from a configuration that may
 * describe a whole cluster. They are read and checked before anything starts, so that a mistake
 * does not stop a NameNode that is half started.
 *
 * @param conf a copy of the configuration in which this NameNode's suffixed keys, such as {@code
 *     dfs.namenode.rpc-address.NAMESERVICE.ID}, are also set without the suffix
 * @param serviceRpc the service RPC address for DataNodes, if one is configured
 * @param lifelineRpc the address for lifelines and health checks, if one is configured
 */
@InterfaceAudience.Private
public record NameNodeSettings(
    Configuration conf,
    Duration leaseDuration,
    RpcListener clientRpc,
    Optional<RpcListener> serviceRpc,
    Optional<RpcListener> lifelineRpc,
    Optional<Endpoint> http,
    Optional<Endpoint> https) {
  private static final String LEASE_KEY = "dfs.varve.namenode.lease";
  private static final Duration DEFAULT_LEASE = Duration.ofSeconds(10);
  private static final Duration MIN_LEASE = Duration.ofSeconds(1);

  /** An RPC endpoint and its number of handler threads. */
  public record RpcListener(Endpoint endpoint, int handlerCount) {}

  /** The listeners that answer clients and DataNodes alike. */
  public List<RpcListener> rpcListeners() {
    return Stream.concat(Stream.of(clientRpc), serviceRpc.stream()).toList();
  }

  public static NameNodeSettings read(Configuration given) throws IOException {
    StrictConfiguration conf = new StrictConfiguration(given);
    rejectUnsupportedSettings(conf);
    initializeGenericKeys(conf);
    HttpConfig.Policy httpPolicy = DFSUtil.getHttpPolicy(conf);
    return new NameNodeSettings(
        conf,
        leaseDuration(conf),
        new RpcListener(
            Endpoint.fromConfiguration(
                conf,
                DFS_NAMENODE_RPC_ADDRESS_KEY,
                DFS_NAMENODE_RPC_BIND_HOST_KEY,
                DFS_NAMENODE_RPC_PORT_DEFAULT),
            conf.getPositiveInt(
                DFS_NAMENODE_HANDLER_COUNT_KEY, DFS_NAMENODE_HANDLER_COUNT_DEFAULT)),
        serviceListener(conf),
        lifelineListener(conf),
        httpPolicy.isHttpEnabled()
            ? Optional.of(
                Endpoint.fromConfiguration(
                    conf,
                    DFS_NAMENODE_HTTP_ADDRESS_KEY,
                    DFS_NAMENODE_HTTP_BIND_HOST_KEY,
                    DFS_NAMENODE_HTTP_PORT_DEFAULT))
            : Optional.empty(),
        httpPolicy.isHttpsEnabled()
            ? Optional.of(
                Endpoint.fromConfiguration(
                    conf,
                    DFSConfigKeys.DFS_NAMENODE_HTTPS_ADDRESS_KEY,
                    DFSConfigKeys.DFS_NAMENODE_HTTPS_BIND_HOST_KEY,
                    DFSConfigKeys.DFS_NAMENODE_HTTPS_PORT_DEFAULT))
            : Optional.empty());
  }

  /**
   * If Kerberos is on, logs this process in as the NameNode's principal, which is the superuser.
   */
  public static void login(Configuration given) throws IOException {
    Configuration conf = new StrictConfiguration(given);
    String host = "";
    if (KerberosLogin.isEnabled(conf)) {
      initializeGenericKeys(conf);
      host =
          NetUtils.createSocketAddr(
                  conf.getTrimmed(DFS_NAMENODE_RPC_ADDRESS_KEY), DFS_NAMENODE_RPC_PORT_DEFAULT)
              .getHostName();
    }
    KerberosLogin.login(conf, host);
  }

  /**
   * Refuses the keys for an attributes provider, custom audit loggers and a limit on objects. If
   * they were ignored, an operator would rely on a protection that is not there.
   */
  private static void rejectUnsupportedSettings(Configuration conf) throws IOException {
    Map<String, String> allowedValues =
        ImmutableMap.of(
            DFSConfigKeys.DFS_NAMENODE_INODE_ATTRIBUTES_PROVIDER_KEY, "",
            DFSConfigKeys.DFS_NAMENODE_AUDIT_LOGGERS_KEY,
                DFSConfigKeys.DFS_NAMENODE_DEFAULT_AUDIT_LOGGER_NAME,
            DFSConfigKeys.DFS_NAMENODE_MAX_OBJECTS_KEY, "0");
    for (Map.Entry<String, String> allowed : allowedValues.entrySet()) {
      String value = conf.getTrimmed(allowed.getKey(), "");
      if (!value.isEmpty() && !value.equals(allowed.getValue())) {
        throw new IOException(
            "%s is '%s', but Varve does not support this setting: remove it"
                .formatted(allowed.getKey(), value));
      }
    }
  }

  /**
   * Copies this NameNode's suffixed keys to the plain ones. Outside HA, the RPC address defaults to
   * that of {@code fs.defaultFS}.
   */
  private static void initializeGenericKeys(Configuration conf) throws IOException {
    String nameservice = DFSUtil.getNamenodeNameServiceId(conf);
    String id = HAUtil.getNameNodeId(conf, nameservice);
    org.apache.hadoop.hdfs.server.namenode.NameNode.initializeGenericKeys(conf, nameservice, id);
    if (!conf.getTrimmed(DFS_NAMENODE_RPC_ADDRESS_KEY, "").isEmpty()) {
      return;
    }
    Collection<String> ids = DFSUtilClient.getNameNodeIds(conf, nameservice);
    if (!ids.isEmpty()) {
      throw new IOException(
          "Cannot tell which NameNode of %s this is: set %s to one of %s"
              .formatted(nameservice, DFS_HA_NAMENODE_ID_KEY, ids));
    }
    URI defaultFs = FileSystem.getDefaultUri(conf);
    if (!HdfsConstants.HDFS_URI_SCHEME.equals(defaultFs.getScheme())
        || defaultFs.getAuthority() == null) {
      throw new IOException(
          "The NameNode has no address: set %s, or fs.defaultFS to hdfs://HOST:PORT"
              .formatted(DFS_NAMENODE_RPC_ADDRESS_KEY));
    }
    conf.set(DFS_NAMENODE_RPC_ADDRESS_KEY, defaultFs.getAuthority());
  }

  private static Duration leaseDuration(StrictConfiguration conf) {
    long millis =
        conf.getTimeDuration(
            LEASE_KEY, DEFAULT_LEASE.toSeconds(), TimeUnit.SECONDS, TimeUnit.MILLISECONDS);
    if (millis < MIN_LEASE.toMillis()) {
      throw conf.badValue(LEASE_KEY, "1s or more");
    }
    return Duration.ofMillis(millis);
  }

  private static Optional<RpcListener> serviceListener(StrictConfiguration conf)
      throws IOException {
    if (conf.getTrimmed(DFS_NAMENODE_SERVICE_RPC_ADDRESS_KEY, "").isEmpty()) {
      return Optional.empty();
    }
    return Optional.of(
        new RpcListener(
            Endpoint.fromConfiguration(
                conf,
                DFS_NAMENODE_SERVICE_RPC_ADDRESS_KEY,
                DFS_NAMENODE_SERVICE_RPC_BIND_HOST_KEY,
                -1),
            conf.getPositiveInt(
                DFS_NAMENODE_SERVICE_HANDLER_COUNT_KEY,
                DFS_NAMENODE_SERVICE_HANDLER_COUNT_DEFAULT)));
  }

  private static Optional<RpcListener> lifelineListener(StrictConfiguration conf)
      throws IOException {
    String key = DFSConfigKeys.DFS_NAMENODE_LIFELINE_RPC_ADDRESS_KEY;
    if (conf.getTrimmed(key, "").isEmpty()) {
      return Optional.empty();
    }
    int handlers = conf.getInt(DFSConfigKeys.DFS_NAMENODE_LIFELINE_HANDLER_COUNT_KEY, 0);
    if (handlers <= 0) {
      float ratio =
          conf.getFloat(
              DFSConfigKeys.DFS_NAMENODE_LIFELINE_HANDLER_RATIO_KEY,
              DFSConfigKeys.DFS_NAMENODE_LIFELINE_HANDLER_RATIO_DEFAULT);
      handlers =
          Math.max(
              1,
              (int)
                  (ratio
                      * conf.getInt(
                          DFS_NAMENODE_HANDLER_COUNT_KEY, DFS_NAMENODE_HANDLER_COUNT_DEFAULT)));
    }
    return Optional.of(
        new RpcListener(
            Endpoint.fromConfiguration(
                conf, key, DFSConfigKeys.DFS_NAMENODE_LIFELINE_RPC_BIND_HOST_KEY, -1),
            handlers));
  }
}
