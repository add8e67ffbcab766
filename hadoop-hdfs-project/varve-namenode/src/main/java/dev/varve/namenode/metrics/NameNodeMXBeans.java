package dev.varve.namenode.metrics;

import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.common.collect.ImmutableMap;
import dev.varve.client.protocol.SnapshotJson;
import dev.varve.namenode.blocks.BlockInspector.Capacity;
import dev.varve.namenode.blocks.BlockInspector.DatanodeStatus;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.util.Time;
import org.apache.hadoop.util.VersionInfo;

/**
 * The attributes of Apache's NameNodeStatus, NameNodeInfo and FSNamesystemState MBeans. These are
 * not metrics sources, so they may hold text.
 */
final class NameNodeMXBeans {
  private NameNodeMXBeans() {}

  static Map<String, Object> nameNodeStatus(MonitoredNameNode nameNode) {
    return ImmutableMap.of(
        "State",
        "active",
        "NNRole",
        "NameNode",
        "HostAndPort",
        nameNode.address(),
        "SecurityEnabled",
        UserGroupInformation.isSecurityEnabled());
  }

  static Map<String, Object> fsNamesystemState(
      Optional<ClusterState> cluster, Optional<Inventory> inventory) {
    Map<String, Object> bean = new LinkedHashMap<>();
    cluster.ifPresent(
        state -> {
          bean.put("FSState", state.safeModeReason().isEmpty() ? "Operational" : "safeMode");
          MetricDefinitions.ofCluster(state)
              .forEach(metric -> bean.put(metric.name(), metric.value()));
          bean.put("NumStaleDataNodes", state.countDataNodes(node -> node.live() && node.stale()));
        });
    inventory.ifPresent(counts -> bean.put("FilesTotal", counts.inodes()));
    return bean;
  }

  static Map<String, Object> nameNodeInfo(
      MonitoredNameNode nameNode, Optional<ClusterState> cluster) {
    Map<String, Object> bean = new LinkedHashMap<>();
    bean.put("SoftwareVersion", VersionInfo.getVersion());
    bean.put("Version", VersionInfo.getVersion() + ", r" + VersionInfo.getRevision());
    bean.put("ClusterId", nameNode.identity().clusterId());
    bean.put("BlockPoolId", nameNode.identity().blockPoolId());
    bean.put("NNStartedTimeInMillis", nameNode.startedAt().toEpochMilli());
    cluster.ifPresent(
        state -> {
          bean.put(
              "Safemode",
              state.safeModeReason().isEmpty() ? "" : "Safe mode is ON. " + state.safeModeReason());
          putCapacity(bean, state.capacity());
          bean.put("TotalBlocks", state.blocks().blocks());
          bean.put("NumberOfMissingBlocks", state.blocks().missing());
          bean.put(
              "NumberOfMissingBlocksWithReplicationFactorOne",
              state.blocks().missingUnreplicated());
          bean.put("LiveNodes", nodes(state, DatanodeStatus::live));
          bean.put("DeadNodes", nodes(state, each -> !each.live()));
          bean.put("DecomNodes", nodes(state, each -> each.info().isDecommissionInProgress()));
          bean.put(
              "EnteringMaintenanceNodes",
              nodes(state, each -> each.info().isEnteringMaintenance()));
        });
    return bean;
  }

  private static void putCapacity(Map<String, Object> bean, Capacity bytes) {
    bean.put("Total", bytes.total());
    bean.put("Used", bytes.used());
    bean.put("Free", bytes.remaining());
    bean.put("NonDfsUsedSpace", bytes.otherUsed());
    bean.put("BlockPoolUsedSpace", bytes.poolUsed());
    bean.put("PercentUsed", DFSUtilClient.getPercentUsed(bytes.used(), bytes.total()));
    bean.put(
        "PercentRemaining", DFSUtilClient.getPercentRemaining(bytes.remaining(), bytes.total()));
    bean.put("PercentBlockPoolUsed", DFSUtilClient.getPercentUsed(bytes.poolUsed(), bytes.total()));
  }

  private static String nodes(ClusterState state, Predicate<DatanodeStatus> test) {
    ObjectNode json = SnapshotJson.object();
    for (DatanodeStatus node : state.dataNodes().stream().filter(test).toList()) {
      DatanodeInfo info = node.info();
      json.putObject(info.getHostName() + ":" + info.getXferPort())
          .put("infoAddr", info.getInfoAddr())
          .put("xferaddr", info.getXferAddr())
          .put("location", info.getNetworkLocation())
          .put("uuid", info.getDatanodeUuid())
          .put("lastContact", (Time.monotonicNow() - info.getLastUpdateMonotonic()) / 1000)
          .put("adminState", info.getAdminState().toString())
          .put("decommissioned", info.isDecommissioned())
          .put("capacity", info.getCapacity())
          .put("used", info.getDfsUsed())
          .put("usedSpace", info.getDfsUsed())
          .put("nonDfsUsedSpace", info.getNonDfsUsed())
          .put("remaining", info.getRemaining())
          .put("blockPoolUsed", info.getBlockPoolUsed())
          .put("blockPoolUsedPercent", info.getBlockPoolUsedPercent())
          .put("volfails", node.failedVolumes());
    }
    return json.toString();
  }
}
