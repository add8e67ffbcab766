package dev.varve.namenode.metrics;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Streams;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.namenode.metrics.MetricDefinitions.Metric;
import java.io.Closeable;
import java.io.IOException;
import java.io.Writer;
import java.security.PrivilegedExceptionAction;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.metrics2.MetricsCollector;
import org.apache.hadoop.metrics2.MetricsRecord;
import org.apache.hadoop.metrics2.MetricsRecordBuilder;
import org.apache.hadoop.metrics2.MetricsSource;
import org.apache.hadoop.metrics2.impl.MetricsCollectorImpl;
import org.apache.hadoop.metrics2.impl.MsInfo;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.metrics2.lib.Interns;
import org.apache.hadoop.metrics2.sink.PrometheusMetricsSink;
import org.apache.hadoop.security.UserGroupInformation;
import org.jspecify.annotations.Nullable;

/** Publishes one NameNode's metrics to Hadoop's metrics system, JMX and Prometheus. */
@InterfaceAudience.Private
public final class NameNodeMetrics implements Closeable {
  public static final String INVENTORY_INTERVAL_KEY = "dfs.varve.metrics.inventory.interval";
  private static final Duration DEFAULT_INVENTORY_INTERVAL = Duration.ofMinutes(1);
  private static final Duration STATE_INTERVAL = Duration.ofSeconds(1);

  /** How many calls of a protocol's method have been served. */
  public interface CallCounts {
    long of(Class<?> protocol, String method);
  }

  private final MonitoredNameNode nameNode;
  private final List<Integer> rpcPorts;
  private final Sampler<ClusterState> state;
  private final @Nullable Sampler<Inventory> inventory;
  private final Map<String, MetricsSource> sources;
  private final MetricsRegistration registration;

  /**
   * False during construction: registering an MBean reads it, and that read must not start a scan
   * of the store.
   */
  private volatile boolean registered;

  public NameNodeMetrics(
      Configuration conf,
      MonitoredNameNode nameNode,
      SnapshotProtocol snapshotProtocol,
      CallCounts callCounts,
      List<Integer> rpcPorts)
      throws IOException {
    this.nameNode = nameNode;
    this.rpcPorts = rpcPorts;
    state = new Sampler<>("cluster state", STATE_INTERVAL, () -> ClusterState.read(nameNode));
    inventory = inventorySampler(conf, nameNode, snapshotProtocol);
    sources =
        ImmutableMap.of(
            "FSNamesystem",
                (collector, all) -> addFsNamesystemMetrics(newRecord(collector, "FSNamesystem")),
            "NameNodeActivity",
                (collector, all) ->
                    add(
                        newRecord(collector, "NameNodeActivity"),
                        MetricDefinitions.ofCalls(callCounts)),
            "Varve", (collector, all) -> addVarveMetrics(newRecord(collector, "Varve")));
    registration = new MetricsRegistration();
    sources.forEach(registration::addSource);
    registration.addBean("NameNodeStatus", () -> NameNodeMXBeans.nameNodeStatus(nameNode));
    registration.addBean("NameNodeInfo", () -> NameNodeMXBeans.nameNodeInfo(nameNode, state.get()));
    registration.addBean(
        "FSNamesystemState", () -> NameNodeMXBeans.fsNamesystemState(state.get(), inventory()));
    registered = true;
  }

  /** The last count of files and snapshots, if there has been one. */
  public Optional<Inventory> inventory() {
    return inventory == null || !registered ? Optional.empty() : inventory.get();
  }

  /** Writes this NameNode's sources, and its RPC servers', in Prometheus's format. */
  public void writePrometheus(Writer out) throws IOException {
    MetricsCollectorImpl collector = new MetricsCollectorImpl();
    Stream<MetricsSource> rpcSources =
        rpcPorts.stream()
            .flatMap(
                port -> Stream.of("RpcActivityForPort" + port, "RpcDetailedActivityForPort" + port))
            .map(DefaultMetricsSystem.instance()::getSource)
            .filter(Objects::nonNull);
    Streams.concat(sources.values().stream(), Stream.of(registration.jvm()), rpcSources)
        .forEach(source -> source.getMetrics(collector, true));
    for (MetricsRecordBuilder record : collector) {
      record.tag(MsInfo.Hostname, nameNode.address().replaceFirst(":\\d+$", ""));
    }
    PrometheusMetricsSink sink = new PrometheusMetricsSink();
    List<? extends MetricsRecord> records = collector.getRecords();
    records.forEach(sink::putMetrics);
    sink.flush();
    sink.writeMetrics(out);
  }

  @Override
  public void close() {
    registration.close();
    state.close();
    if (inventory != null) {
      inventory.close();
    }
  }

  private void addFsNamesystemMetrics(MetricsRecordBuilder record) {
    record.tag(Interns.info("HAState", "Every NameNode is active"), "active");
    state.get().map(MetricDefinitions::ofCluster).ifPresent(metrics -> add(record, metrics));
    inventory().map(MetricDefinitions::ofInventory).ifPresent(metrics -> add(record, metrics));
  }

  private void addVarveMetrics(MetricsRecordBuilder record) {
    add(record, MetricDefinitions.ofNameNode(nameNode));
    state
        .get()
        .map(MetricDefinitions::ofNameNodesAndJobs)
        .ifPresent(metrics -> add(record, metrics));
    inventory()
        .map(
            counts ->
                MetricDefinitions.ofSnapshotSpace(counts, nameNode.clock().calendar().instant()))
        .ifPresent(metrics -> add(record, metrics));
  }

  private static MetricsRecordBuilder newRecord(MetricsCollector collector, String name) {
    return collector.addRecord(name).setContext("dfs");
  }

  private static void add(MetricsRecordBuilder record, List<Metric> metrics) {
    metrics.forEach(metric -> metric.addTo(record));
  }

  private static @Nullable Sampler<Inventory> inventorySampler(
      Configuration conf, MonitoredNameNode nameNode, SnapshotProtocol snapshotProtocol)
      throws IOException {
    long millis =
        conf.getTimeDuration(
            INVENTORY_INTERVAL_KEY,
            DEFAULT_INVENTORY_INTERVAL.toSeconds(),
            TimeUnit.SECONDS,
            TimeUnit.MILLISECONDS);
    checkArgument(
        millis >= 0,
        "%s must be 0 or more, not '%s'",
        INVENTORY_INTERVAL_KEY,
        conf.get(INVENTORY_INTERVAL_KEY));
    UserGroupInformation superuser = UserGroupInformation.getCurrentUser();
    InventoryTaker taker =
        new InventoryTaker(nameNode.runner(), snapshotProtocol, nameNode.membership());
    PrivilegedExceptionAction<Inventory> take =
        () -> taker.take(nameNode.clock().calendar().instant());
    return millis == 0
        ? null
        : new Sampler<>("inventory", Duration.ofMillis(millis), () -> superuser.doAs(take));
  }
}
