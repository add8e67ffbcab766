package dev.varve.bench.cluster;

import static java.util.Objects.requireNonNull;

import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Collectors;
import org.apache.hadoop.hdfs.protocol.DatanodeID;

/** All the simulated DataNodes of a cluster. At first they hold the image's blocks. */
final class SimulatedDataNodes implements Closeable {
  private final ImageLayout layout;
  private final ReplicaTracker tracker;
  private final List<SimulatedDataNode> nodes = new ArrayList<>();
  private final Map<String, SimulatedDataNode> byUuid = new ConcurrentHashMap<>();
  private final Set<SimulatedDataNode> dead = new HashSet<>();
  private final AtomicInteger resends = new AtomicInteger();
  private final AtomicInteger failedCalls = new AtomicInteger();
  private volatile String lastFailure = "";

  SimulatedDataNodes(ImageLayout layout, int count) throws IOException {
    this.layout = layout;
    tracker = new ReplicaTracker(layout.blocks());
    for (int i = 0; i < count; i++) {
      add();
    }
    placeReplicas();
  }

  ImageLayout layout() {
    return layout;
  }

  ReplicaTracker tracker() {
    return tracker;
  }

  /** Adds an empty DataNode, which is not yet running. */
  SimulatedDataNode add() throws IOException {
    SimulatedDataNode node = new SimulatedDataNode(this, nodes.size());
    nodes.add(node);
    byUuid.put(node.id().getDatanodeUuid(), node);
    return node;
  }

  SimulatedDataNode find(DatanodeID id) {
    return requireNonNull(byUuid.get(id.getDatanodeUuid()));
  }

  /** The DataNodes that have not died, whether they are running or not. */
  List<SimulatedDataNode> alive() {
    return nodes.stream().filter(node -> !dead.contains(node)).toList();
  }

  List<SimulatedDataNode> inService() {
    return nodes.stream().filter(node -> node.disks().isInService()).toList();
  }

  List<SimulatedDataNode> holdersOf(int block) {
    return inService().stream()
        .filter(node -> node.disks().find(ImageLayout.blockId(block)) != null)
        .toList();
  }

  /** Has every DataNode start to call the NameNode, spread over one heartbeat interval. */
  void connect(NameNodeProcess nameNode) throws IOException {
    List<SimulatedDataNode> alive = alive();
    double now = Wait.now();
    for (int i = 0; i < alive.size(); i++) {
      alive
          .get(i)
          .connect(nameNode, now + (double) NameNodeActor.HEARTBEAT_SECONDS * i / alive.size());
    }
  }

  /** Stops DataNodes for good. All send a last heartbeat, so that they time out together. */
  void kill(List<SimulatedDataNode> victims) throws Exception {
    Map<NameNodeActor, Integer> before =
        victims.stream()
            .map(SimulatedDataNode::actor)
            .collect(Collectors.toMap(actor -> actor, NameNodeActor::heartbeats));
    victims.forEach(SimulatedDataNode::forceHeartbeats);
    Wait.require(
        "the last heartbeats",
        Duration.ofMinutes(1),
        () ->
            before.entrySet().stream()
                .allMatch(actor -> actor.getKey().heartbeats() > actor.getValue()));
    victims.forEach(SimulatedDataNode::stop);
    victims.forEach(victim -> victim.disks().leaveService());
    dead.addAll(victims);
  }

  /** How many blocks of files lack three replicas in service, or a second rack. */
  int unsafeBlocks() {
    byte[] replicas = new byte[layout.blocks()];
    int[] racks = new int[layout.blocks()];
    for (SimulatedDataNode node : inService()) {
      for (int block : node.disks().imageBlocks()) {
        replicas[block]++;
        racks[block] |= 1 << node.rack();
      }
    }
    return (int)
        tracker.liveBlocks().stream()
            .filter(
                block ->
                    replicas[block] < ImageLayout.REPLICATION || Integer.bitCount(racks[block]) < 2)
            .count();
  }

  void noteResend() {
    resends.incrementAndGet();
  }

  /** How many full reports have failed or timed out since the last call. */
  int takeResends() {
    return resends.getAndSet(0);
  }

  void noteFailedCall(IOException cause) {
    lastFailure = cause.toString().lines().findFirst().orElse("");
    failedCalls.incrementAndGet();
  }

  /** Describes the calls that have failed since the last call, if any have. */
  Optional<String> takeFailedCalls() {
    int count = failedCalls.getAndSet(0);
    return count == 0 ? Optional.empty() : Optional.of(count + ", the last with " + lastFailure);
  }

  @Override
  public void close() throws IOException {
    for (SimulatedDataNode node : nodes) {
      node.close();
    }
  }

  /** Puts one replica on any DataNode and two on one other rack, the same in every run. */
  private void placeReplicas() {
    Random random = new Random(0);
    Map<Integer, List<SimulatedDataNode>> racks =
        nodes.stream().collect(Collectors.groupingBy(SimulatedDataNode::rack));
    for (int block = 0; block < layout.blocks(); block++) {
      SimulatedDataNode first = nodes.get(random.nextInt(nodes.size()));
      List<SimulatedDataNode> rack =
          requireNonNull(racks.get(another(first.rack(), RackMapping.RACKS, random)));
      int second = random.nextInt(rack.size());
      first.disks().set(block, true);
      rack.get(second).disks().set(block, true);
      rack.get(another(second, rack.size(), random)).disks().set(block, true);
    }
  }

  private static int another(int taken, int bound, Random random) {
    return (taken + 1 + random.nextInt(bound - 1)) % bound;
  }
}
