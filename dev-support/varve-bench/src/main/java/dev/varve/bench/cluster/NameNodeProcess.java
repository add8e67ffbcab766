package dev.varve.bench.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import dev.varve.bench.harness.ChildJvm;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.IOException;
import java.io.InputStream;
import java.net.Proxy;
import java.net.URI;
import java.net.URLConnection;
import java.net.URLEncoder;
import java.security.PrivilegedExceptionAction;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.hdfs.DFSClient;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocolPB.DatanodeProtocolClientSideTranslatorPB;
import org.apache.hadoop.security.UserGroupInformation;

/** A running NameNode of either kind, seen through its protocols and JMX. */
final class NameNodeProcess {
  /** A NameNode answers from a cache of its metrics for the second that we configure. */
  private static final double METRICS_CACHE_SECONDS = 1.1;

  private static final int SEARCHES = 3;
  private static final int TIMEOUT_MILLIS = 120_000;
  private static final ObjectMapper JSON = new ObjectMapper();

  private final int index;
  private final ChildJvm jvm;
  private final ClusterLayout layout;
  private final Configuration conf = new HdfsConfiguration();
  private final DFSClient client;
  private final Map<String, String> beanOfMetric = new HashMap<>();
  private final Set<String> searched = new HashSet<>();
  private double metricsReadAt = Double.NEGATIVE_INFINITY;

  NameNodeProcess(int index, ChildJvm jvm, ClusterLayout layout) throws IOException {
    this.index = index;
    this.jvm = jvm;
    this.layout = layout;
    conf.setInt(CommonConfigurationKeysPublic.IPC_CLIENT_CONNECT_MAX_RETRIES_KEY, 0);
    conf.setInt(CommonConfigurationKeys.IPC_CLIENT_RPC_TIMEOUT_KEY, TIMEOUT_MILLIS);
    client = new DFSClient(layout.rpcAddress(index), conf);
  }

  int index() {
    return index;
  }

  ChildJvm jvm() {
    return jvm;
  }

  ClientProtocol client() {
    return client.getNamenode();
  }

  /** Each user object gets a connection of its own, as each DataNode has. */
  DatanodeProtocolClientSideTranslatorPB newDatanodeConnection() throws IOException {
    PrivilegedExceptionAction<DatanodeProtocolClientSideTranslatorPB> connect =
        () -> new DatanodeProtocolClientSideTranslatorPB(layout.rpcAddress(index), conf);
    try {
      return UserGroupInformation.createRemoteUser(user()).doAs(connect);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new IOException(e);
    }
  }

  void awaitAnswer(Duration limit) throws Exception {
    Wait.require(
        "the NameNode to answer",
        limit,
        () -> {
          jvm.requireAlive();
          try {
            return client().getFileInfo("/") != null;
          } catch (IOException notUpYet) {
            return false;
          }
        });
  }

  /** The present values of attributes of any of the NameNode's beans; NaN for one that it lacks. */
  double[] metrics(String... names) throws Exception {
    findBeansOf(List.of(names));

    Map<String, JsonNode> values = new HashMap<>();
    List<String> beans =
        Stream.of(names).map(beanOfMetric::get).filter(Objects::nonNull).distinct().toList();
    if (!beans.isEmpty()) {
      Wait.sleepUntil(metricsReadAt + METRICS_CACHE_SECONDS);
      for (String bean : beans) {
        beans(bean)
            .path(0)
            .properties()
            .forEach(field -> values.put(field.getKey(), field.getValue()));
      }
      metricsReadAt = Wait.now();
    }
    return Stream.of(names)
        .map(values::get)
        .mapToDouble(value -> value == null ? Double.NaN : value.asDouble())
        .toArray();
  }

  /** Gets a page from the web server, as the superuser. */
  String get(String path, String query) throws IOException {
    URLConnection connection =
        URI.create(
                "http://%s:%d%s?user.name=%s&%s"
                    .formatted(
                        ClusterLayout.HOST,
                        layout.httpAddress(index).getPort(),
                        path,
                        user(),
                        query))
            .toURL()
            .openConnection(Proxy.NO_PROXY);
    connection.setReadTimeout(TIMEOUT_MILLIS);
    try (InputStream in = connection.getInputStream()) {
      return new String(in.readAllBytes(), UTF_8);
    }
  }

  void stop() throws IOException {
    client.close();
    jvm.stop();
  }

  /**
   * Looks more than once, since Varve leaves out a figure for which the store is slow to answer.
   */
  private void findBeansOf(List<String> names) throws Exception {
    for (int i = 0; i < SEARCHES && !searched.containsAll(names); i++) {
      Wait.sleepUntil(metricsReadAt + METRICS_CACHE_SECONDS);
      for (JsonNode bean : beans("Hadoop:service=NameNode,*")) {
        bean.fieldNames()
            .forEachRemaining(name -> beanOfMetric.put(name, bean.path("name").asText()));
      }
      metricsReadAt = Wait.now();
      searched.addAll(beanOfMetric.keySet());
    }
    searched.addAll(names);
  }

  private JsonNode beans(String pattern) throws IOException {
    return JSON.readTree(get("/jmx", "qry=" + URLEncoder.encode(pattern, UTF_8))).path("beans");
  }

  private static String user() throws IOException {
    return UserGroupInformation.getCurrentUser().getShortUserName();
  }
}
