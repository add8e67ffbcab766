package dev.varve.namenode.http;

import com.fasterxml.jackson.databind.json.JsonMapper;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.common.collect.Maps;
import dev.varve.client.protocol.SnapshotJson;
import dev.varve.namenode.blocks.BlockInspector.DatanodeStatus;
import dev.varve.namenode.cluster.StoreMembership.Member;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import dev.varve.namenode.metrics.ClusterState;
import dev.varve.namenode.metrics.Inventory;
import dev.varve.namenode.metrics.MonitoredNameNode;
import dev.varve.namenode.metrics.NameNodeMetrics;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.util.VersionInfo;
import org.jspecify.annotations.Nullable;

/**
 * The routes for data that the web console cannot get from WebHDFS. They are not a public API, and
 * may change with the console.
 */
final class ConsoleRoutes {
  private final JsonMapper mapper = new JsonMapper();
  private final MonitoredNameNode nameNode;
  private final NameNodeMetrics metrics;

  ConsoleRoutes(MonitoredNameNode nameNode, NameNodeMetrics metrics) {
    this.nameNode = nameNode;
    this.metrics = metrics;
  }

  List<Route> routes() {
    return List.of(
        Route.Method.GET.page(
            "/console/user",
            request -> Response.json("user", SuperuserChecker.getRemoteUser().getShortUserName())),
        Route.Method.GET.page("/console/overview", request -> Response.json(overview())));
  }

  private ObjectNode overview() throws IOException {
    ClusterState state = ClusterState.read(nameNode);
    ObjectNode json =
        SnapshotJson.object()
            .put("safeMode", state.safeModeReason())
            .put("runningJobs", state.runningJobs())
            .put("stalledJobs", state.stalledJobs())
            .put("clusterId", nameNode.identity().clusterId())
            .put("blockPoolId", nameNode.identity().blockPoolId())
            .put("hadoopVersion", VersionInfo.getVersion())
            .put("startedAt", nameNode.startedAt().toEpochMilli());
    json.set("capacity", mapper.valueToTree(state.capacity()));
    json.set("blocks", mapper.valueToTree(state.blocks()));
    ObjectNode store = mapper.valueToTree(nameNode.runner().stats());
    json.set("store", store.put("location", nameNode.storeLocation()));
    metrics.inventory().ifPresent(inventory -> json.set("inventory", describe(inventory)));
    ArrayNode nameNodes = json.putArray("nameNodes");
    state.nameNodes().forEach(member -> nameNodes.add(describe(member)));
    ArrayNode dataNodes = json.putArray("dataNodes");
    Map<Long, Member> members = Maps.uniqueIndex(state.nameNodes(), Member::id);
    state
        .dataNodes()
        .forEach(status -> dataNodes.add(describe(status, members.get(status.owner()))));
    return json;
  }

  private static ObjectNode describe(Inventory inventory) {
    return SnapshotJson.object()
        .put("takenAt", inventory.takenAt().toEpochMilli())
        .put("inodes", inventory.inodes())
        .put("snapshots", inventory.snapshots())
        .put("snapshotBytes", inventory.snapshotBytes());
  }

  private ObjectNode describe(Member member) {
    return SnapshotJson.object()
        .put("address", member.address())
        .put("leads", member.isLeader())
        .put("self", member.id() == nameNode.membership().selfId());
  }

  private static ObjectNode describe(DatanodeStatus status, @Nullable Member owner) {
    DatanodeInfo info = status.info();
    return SnapshotJson.object()
        .put("address", info.getXferAddr(/* useHostname= */ true))
        .put("rack", info.getNetworkLocation())
        .put("owner", owner == null ? null : owner.address())
        .put("live", status.live())
        .put("stale", status.stale())
        .put("inService", info.isInService())
        .put("adminState", info.getAdminState().toString())
        .put("failedVolumes", status.failedVolumes())
        .put("lastContact", info.getLastUpdate())
        .put("capacity", info.getCapacity())
        .put("used", info.getDfsUsed())
        .put("remaining", info.getRemaining());
  }
}
