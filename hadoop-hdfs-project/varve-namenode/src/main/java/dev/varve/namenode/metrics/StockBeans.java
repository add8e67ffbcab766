package dev.varve.namenode.metrics;

import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.common.collect.ImmutableMap;
import dev.varve.client.protocol.Json;
import dev.varve.namenode.blocks.BlockInspector.Capacity;
import dev.varve.namenode.blocks.BlockInspector.NodeStatus;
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
final class StockBeans {
  private StockBeans() {}

  static Map<String, Object> nameNodeStatus(Observed node) {
    return ImmutableMap.of(
        "State",
        "active",
        "NNRole",
        "NameNode",
        "HostAndPort",
        node.address(),
        "SecurityEnabled",
        UserGroupInformation.isSecurityEnabled());
  }

  static Map<String, Object> fsNamesystemState(
      Optional<ClusterState> cluster, Optional<Inventory> inventory) {
    Map<String, Object> bean = new LinkedHashMap<>();
    cluster.ifPresent(
        state -> {
          bean.put("FSState", state.safeMode().isEmpty() ? "Operational" : "safeMode");
          Figures.ofCluster(state).forEach(figure -> bean.put(figure.name(), figure.value()));
          bean.put("NumStaleDataNodes", state.count(node -> node.live() && node.stale()));
        });
    inventory.ifPresent(counted -> bean.put("FilesTotal", counted.inodes()));
    return bean;
  }

  static Map<String, Object> nameNodeInfo(Observed node, Optional<ClusterState> cluster) {
    Map<String, Object> bean = new LinkedHashMap<>();
    bean.put("SoftwareVersion", VersionInfo.getVersion());
    bean.put("Version", VersionInfo.getVersion() + ", r" + VersionInfo.getRevision());
    bean.put("ClusterId", node.identity().clusterId());
    bean.put("BlockPoolId", node.identity().blockPoolId());
    bean.put("NNStartedTimeInMillis", node.startedAt().toEpochMilli());
    cluster.ifPresent(
        state -> {
          bean.put(
              "Safemode", state.safeMode().isEmpty() ? "" : "Safe mode is ON. " + state.safeMode());
          putCapacity(bean, state.capacity());
          bean.put("TotalBlocks", state.blocks().blocks());
          bean.put("NumberOfMissingBlocks", state.blocks().missing());
          bean.put(
              "NumberOfMissingBlocksWithReplicationFactorOne",
              state.blocks().missingUnreplicated());
          bean.put("LiveNodes", nodes(state, NodeStatus::live));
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

  private static String nodes(ClusterState state, Predicate<NodeStatus> test) {
    ObjectNode json = Json.object();
    for (NodeStatus node : state.dataNodes().stream().filter(test).toList()) {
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
