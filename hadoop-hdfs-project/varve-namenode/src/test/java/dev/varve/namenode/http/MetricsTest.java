package dev.varve.namenode.http;

import static dev.varve.namenode.http.TextFiles.write;
import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import dev.varve.dal.Await;
import dev.varve.dal.StoreFactory;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.metrics.NameNodeMetrics;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.io.IOUtils;
import org.junit.AfterClass;
import org.junit.BeforeClass;
import org.junit.Test;

public class MetricsTest {
  private static TestCluster cluster;
  private static WebClient web;

  @BeforeClass
  public static void start() throws Exception {
    cluster =
        TestCluster.builder()
            .nameNodes(2)
            .set(NameNodeMetrics.INVENTORY_INTERVAL_KEY, "1ms")
            .start();
    web = new WebClient(cluster, 0);
  }

  @AfterClass
  public static void stop() throws IOException {
    cluster.verifyAndClose();
  }

  @Test
  public void jmxHasApachesBeans() throws Exception {
    Await.until(
        "the store has been sampled",
        () ->
            prometheus(web)
                .keySet()
                .containsAll(Set.of("fs_namesystem_files_total", "fs_namesystem_capacity_total")));
    long capacity = cluster.fs().getStatus().getCapacity();
    Await.until(
        "the bean is fresh", () -> bean("FSNamesystem").path("CapacityTotal").asLong() == capacity);
    assertThat(bean("FSNamesystem").get("NumLiveDataNodes").asInt()).isEqualTo(1);
    assertThat(bean("FSNamesystem").get("tag.HAState").asText()).isEqualTo("active");
    Await.until(
        "it shows that safe mode is off",
        () -> bean("FSNamesystemState").path("FSState").asText().equals("Operational"));
    assertThat(bean("NameNodeInfo").get("LiveNodes").asText())
        .contains(cluster.dataNode(0).getDatanodeUuid());
    assertThat(bean("NameNodeActivity").has("CreateFileOps")).isTrue();
    assertThat(bean("JvmMetrics").has("MemHeapUsedM")).isTrue();
    assertThat(bean("RpcActivityForPort" + cluster.uri(0).getPort()).has("CallQueueLength"))
        .isTrue();
  }

  @Test
  public void nameNodesOfOneProcessKeepApartEvenAcrossARestart() throws Exception {
    cluster.restartNameNode(1);
    assertThat(bean("NameNodeStatus").get("HostAndPort").asText())
        .isEqualTo(cluster.uri(0).getAuthority());
    assertThat(bean("NameNodeStatus-1").get("HostAndPort").asText())
        .isEqualTo(cluster.uri(1).getAuthority());
    assertThat(bean("Varve-1").has("WriteTransactions")).isTrue();

    String creates = "name_node_activity_create_file_ops";
    double before = prometheus(web).get(creates);
    cluster.fs(1).create(new Path("/second")).close();
    assertThat(prometheus(new WebClient(cluster, 1))).containsEntry(creates, 1.0);
    assertThat(prometheus(web)).containsEntry(creates, before);
    cluster.fs().delete(new Path("/second"), false);
  }

  @Test
  public void countsFilesSnapshotsTransactionsAndJobs() throws Exception {
    Map<String, Double> before = prometheus(web);
    DistributedFileSystem fs = cluster.fs(0);
    write(fs, new Path("/d/f"), "12345");
    SnapshotClient.of(cluster.nameNode(0)).create("/d", "s");
    fs.delete(new Path("/d/f"), false);
    Map<String, Double> expected =
        Map.of(
            "fs_namesystem_files_total", 2.0,
            "fs_namesystem_snapshots", 1.0,
            "fs_namesystem_blocks_total", 1.0,
            "varve_snapshot_exclusive_bytes", 5.0,
            "varve_live_name_nodes", 2.0,
            "varve_running_jobs", 0.0,
            "name_node_activity_create_snapshot_ops", 1.0);
    Await.until(
        "the figures are " + expected,
        () -> prometheus(web).entrySet().containsAll(expected.entrySet()));
    Map<String, Double> after = prometheus(web);
    for (String rising :
        List.of(
            "varve_write_transactions", "varve_write_transactions_micros", "varve_lock_waits")) {
      assertThat(after.get(rising)).as(rising).isGreaterThan(before.get(rising));
    }
    assertThat(after)
        .containsKeys("varve_transaction_retries", "rpc_call_queue_length", "jvm_metrics_gc_count");
  }

  @Test
  public void theStoresLocationHasNoCredentials() {
    assertThat(
            Stream.of("jdbc:postgresql://db/v?password=a@b", "ndb://me:secret@db/v", "rocksdb:/v"))
        .map(StoreFactory::redactUrl)
        .containsExactly("jdbc:postgresql://db/v", "ndb://db/v", "rocksdb:/v");
  }

  @Test
  public void aNameNodeThatLosesTheStoreIsUnhealthyButStillMeasured() throws Exception {
    TestCluster brokenCluster =
        TestCluster.builder().dataNodes(0).set("dfs.varve.namenode.lease", "1s").start();
    try {
      WebClient cutOff = new WebClient(brokenCluster, 0);
      Await.until("it is healthy", () -> cutOff.get("/health").status() == 200);
      brokenCluster.nameNode(0).runner().store().close();
      Await.until("it is unhealthy", () -> cutOff.get("/health").status() == 503);
      assertThat(cutOff.get("/isActive").text()).contains("\"healthy\":false");
      assertThat(prometheus(cutOff)).containsEntry("varve_healthy", 0.0);
      Await.until(
          "the last sample is dropped",
          () -> !prometheus(cutOff).containsKey("fs_namesystem_capacity_total"));
    } finally {
      IOUtils.closeStream(brokenCluster); // It cannot give up its lease.
    }
  }

  private static JsonNode bean(String name) throws Exception {
    return web.get("/jmx?qry=Hadoop:service=NameNode,name=" + name).json().at("/beans/0");
  }

  private static Map<String, Double> prometheus(WebClient nameNode) throws Exception {
    return nameNode
        .get("/prom")
        .text()
        .lines()
        .filter(line -> !line.startsWith("#"))
        .collect(
            Collectors.toMap(
                line -> line.substring(0, line.indexOf('{')),
                line -> Double.valueOf(line.substring(line.lastIndexOf(' ') + 1))));
  }
}
