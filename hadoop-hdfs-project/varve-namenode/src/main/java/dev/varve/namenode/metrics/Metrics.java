package dev.varve.namenode.metrics;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Streams;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.namenode.metrics.Figures.Figure;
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
public final class Metrics implements Closeable {
  public static final String INVENTORY_INTERVAL_KEY = "dfs.varve.metrics.inventory.interval";
  private static final Duration DEFAULT_INVENTORY_INTERVAL = Duration.ofMinutes(1);
  private static final Duration STATE_INTERVAL = Duration.ofSeconds(1);

  /** How many calls of a protocol's method have been served. */
  public interface CallCounts {
    long of(Class<?> protocol, String method);
  }

  private final Observed node;
  private final List<Integer> rpcPorts;
  private final Sampler<ClusterState> state;
  private final @Nullable Sampler<Inventory> inventory;
  private final Map<String, MetricsSource> sources;
  private final Registration registration;

  /**
   * False during construction: registering an MBean reads it, and that read must not start a scan
   * of the store.
   */
  private volatile boolean registered;

  public Metrics(
      Configuration conf,
      Observed node,
      SnapshotProtocol snapshots,
      CallCounts served,
      List<Integer> rpcPorts)
      throws IOException {
    this.node = node;
    this.rpcPorts = rpcPorts;
    state = new Sampler<>("cluster state", STATE_INTERVAL, () -> ClusterState.read(node));
    inventory = inventorySampler(conf, node, snapshots);
    sources =
        ImmutableMap.of(
            "FSNamesystem", (collector, all) -> fsNamesystem(newRecord(collector, "FSNamesystem")),
            "NameNodeActivity",
                (collector, all) ->
                    add(newRecord(collector, "NameNodeActivity"), Figures.ofCalls(served)),
            "Varve", (collector, all) -> varve(newRecord(collector, "Varve")));
    registration = new Registration();
    sources.forEach(registration::addSource);
    registration.addBean("NameNodeStatus", () -> StockBeans.nameNodeStatus(node));
    registration.addBean("NameNodeInfo", () -> StockBeans.nameNodeInfo(node, state.get()));
    registration.addBean(
        "FSNamesystemState", () -> StockBeans.fsNamesystemState(state.get(), inventory()));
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
      record.tag(MsInfo.Hostname, node.address().replaceFirst(":\\d+$", ""));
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

  private void fsNamesystem(MetricsRecordBuilder record) {
    record.tag(Interns.info("HAState", "Every NameNode is active"), "active");
    state.get().map(Figures::ofCluster).ifPresent(figures -> add(record, figures));
    inventory().map(Figures::ofInventory).ifPresent(figures -> add(record, figures));
  }

  private void varve(MetricsRecordBuilder record) {
    add(record, Figures.ofNameNode(node));
    state.get().map(Figures::ofWork).ifPresent(figures -> add(record, figures));
    inventory()
        .map(counted -> Figures.ofSnapshotSpace(counted, node.clock().calendar().instant()))
        .ifPresent(figures -> add(record, figures));
  }

  private static MetricsRecordBuilder newRecord(MetricsCollector collector, String name) {
    return collector.addRecord(name).setContext("dfs");
  }

  private static void add(MetricsRecordBuilder record, List<Figure> figures) {
    figures.forEach(figure -> figure.addTo(record));
  }

  private static @Nullable Sampler<Inventory> inventorySampler(
      Configuration conf, Observed node, SnapshotProtocol snapshots) throws IOException {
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
    PrivilegedExceptionAction<Inventory> take =
        () -> Inventory.take(node.runner(), snapshots, node.clock().calendar().instant());
    return millis == 0
        ? null
        : new Sampler<>("inventory", Duration.ofMillis(millis), () -> superuser.doAs(take));
  }
}
