package dev.varve.namenode.http;

import com.fasterxml.jackson.databind.json.JsonMapper;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.common.collect.Maps;
import dev.varve.client.protocol.Json;
import dev.varve.namenode.blocks.BlockInspector.NodeStatus;
import dev.varve.namenode.cluster.StoreMembership.Member;
import dev.varve.namenode.cluster.Superusers;
import dev.varve.namenode.http.routing.Reply;
import dev.varve.namenode.http.routing.Route;
import dev.varve.namenode.metrics.ClusterState;
import dev.varve.namenode.metrics.Inventory;
import dev.varve.namenode.metrics.Metrics;
import dev.varve.namenode.metrics.Observed;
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
final class ConsoleData {
  private final JsonMapper mapper = new JsonMapper();
  private final Observed node;
  private final Metrics metrics;

  ConsoleData(Observed node, Metrics metrics) {
    this.node = node;
    this.metrics = metrics;
  }

  List<Route> routes() {
    return List.of(
        Route.Method.GET.page(
            "/console/user", request -> Reply.json("user", Superusers.caller().getShortUserName())),
        Route.Method.GET.page("/console/overview", request -> Reply.json(overview())));
  }

  private ObjectNode overview() throws IOException {
    ClusterState state = ClusterState.read(node);
    ObjectNode json =
        Json.object()
            .put("safeMode", state.safeMode())
            .put("runningJobs", state.runningJobs())
            .put("stalledJobs", state.stalledJobs())
            .put("clusterId", node.identity().clusterId())
            .put("blockPoolId", node.identity().blockPoolId())
            .put("hadoopVersion", VersionInfo.getVersion())
            .put("startedAt", node.startedAt().toEpochMilli());
    json.set("capacity", mapper.valueToTree(state.capacity()));
    json.set("blocks", mapper.valueToTree(state.blocks()));
    ObjectNode store = mapper.valueToTree(node.runner().activity());
    json.set("store", store.put("location", node.storeLocation()));
    metrics.inventory().ifPresent(counted -> json.set("inventory", describe(counted)));
    ArrayNode nameNodes = json.putArray("nameNodes");
    state.nameNodes().forEach(member -> nameNodes.add(describe(member)));
    ArrayNode dataNodes = json.putArray("dataNodes");
    Map<Long, Member> members = Maps.uniqueIndex(state.nameNodes(), Member::id);
    state
        .dataNodes()
        .forEach(status -> dataNodes.add(describe(status, members.get(status.owner()))));
    return json;
  }

  private static ObjectNode describe(Inventory counted) {
    return Json.object()
        .put("takenAt", counted.takenAt().toEpochMilli())
        .put("inodes", counted.inodes())
        .put("snapshots", counted.snapshots())
        .put("snapshotBytes", counted.snapshotBytes());
  }

  private ObjectNode describe(Member member) {
    return Json.object()
        .put("address", member.address())
        .put("leads", member.leads())
        .put("self", member.id() == node.membership().self());
  }

  private static ObjectNode describe(NodeStatus status, @Nullable Member owner) {
    DatanodeInfo info = status.info();
    return Json.object()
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
