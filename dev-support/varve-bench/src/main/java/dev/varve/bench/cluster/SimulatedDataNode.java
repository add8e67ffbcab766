package dev.varve.bench.cluster;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Iterables;
import com.google.common.net.InetAddresses;
import com.google.common.primitives.Ints;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.Closeable;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.apache.hadoop.ha.HAServiceProtocol.HAServiceState;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants.ReplicaState;
import org.apache.hadoop.hdfs.server.protocol.BlockCommand;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand.RecoveringBlock;
import org.apache.hadoop.hdfs.server.protocol.DatanodeCommand;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.NNHAStatusHeartbeat;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo.BlockStatus;
import org.jspecify.annotations.Nullable;

/** A DataNode that speaks the real protocol, holds no bytes, and carries out commands at once. */
final class SimulatedDataNode implements Closeable {
  private final SimulatedDataNodes cluster;
  private final int index;
  private final DatanodeID id;
  private final SimulatedDisks disks;
  private final Map<Integer, NameNodeActor> actors = new ConcurrentHashMap<>();

  /** Is bound and never listens, so that no other program can have the port that we register. */
  private final Socket port = new Socket();

  private @Nullable NameNodeActor active;
  private long activeTxId = -1;

  SimulatedDataNode(SimulatedDataNodes cluster, int index) throws IOException {
    this.cluster = cluster;
    this.index = index;
    port.bind(new InetSocketAddress(InetAddresses.forString(ClusterLayout.HOST), 0));
    int number = port.getLocalPort();
    String uuid = UUID.nameUUIDFromBytes(Ints.toByteArray(index)).toString();
    id =
        new DatanodeID(
            ClusterLayout.HOST, RackMapping.hostName(index), uuid, number, number, 0, number);
    disks = new SimulatedDisks(uuid, cluster.layout(), cluster.tracker());
  }

  SimulatedDataNodes cluster() {
    return cluster;
  }

  DatanodeID id() {
    return id;
  }

  int rack() {
    return RackMapping.rackOf(index);
  }

  SimulatedDisks disks() {
    return disks;
  }

  /** Starts to call a NameNode at the time {@code startAt} of {@link Wait#now}. */
  void connect(NameNodeProcess nameNode, double startAt) throws IOException {
    NameNodeActor actor = new NameNodeActor(this, nameNode.newDatanodeConnection(), startAt);
    actors.put(nameNode.index(), actor);
    actor.start();
  }

  void disconnect(NameNodeProcess nameNode) {
    NameNodeActor actor = actors.remove(nameNode.index());
    if (actor != null) {
      actor.stop();
    }
  }

  boolean isRunning() {
    return !actors.isEmpty();
  }

  synchronized void stop() {
    actors.values().forEach(NameNodeActor::stop);
    actors.clear();
    active = null;
    activeTxId = -1;
  }

  /** The actor for the only NameNode. */
  NameNodeActor actor() {
    return requireNonNull(Iterables.getOnlyElement(actors.values()));
  }

  synchronized boolean follows(NameNodeActor actor) {
    return actor.equals(active);
  }

  synchronized boolean follows(NameNodeProcess nameNode) {
    return active != null && active.equals(actors.get(nameNode.index()));
  }

  synchronized void noteHandshake(NameNodeActor actor, @Nullable HAServiceState state) {
    if (active == null && state == HAServiceState.ACTIVE) {
      active = actor;
    }
  }

  /** A NameNode takes over only with a higher transaction id than the last active one sent. */
  synchronized void noteHeartbeat(NameNodeActor actor, NNHAStatusHeartbeat status) {
    if (status.getState() != HAServiceState.ACTIVE) {
      active = follows(actor) ? null : active;
    } else if (follows(actor) || status.getTxId() > activeTxId) {
      active = actor;
      activeTxId = status.getTxId();
    }
  }

  /** Begins a replica for a client. */
  synchronized void beginReplica(Block block) {
    disks.put(block, ReplicaState.RBW);
    report(block, BlockStatus.RECEIVING_BLOCK);
  }

  synchronized void finishReplica(Block block) {
    disks.put(block, ReplicaState.FINALIZED);
    report(block, BlockStatus.RECEIVED_BLOCK);
  }

  /** Loses a replica of one of the image's blocks, and says so with the next heartbeat. */
  synchronized void loseReplica(int block) {
    disks.set(block, false);
    report(ImageLayout.block(block), BlockStatus.DELETED_BLOCK);
  }

  void forceHeartbeats() {
    actors.values().forEach(NameNodeActor::forceHeartbeat);
  }

  void obey(DatanodeCommand command, DatanodeProtocol nameNode) throws IOException {
    if (command instanceof BlockRecoveryCommand recovery) {
      for (RecoveringBlock block : recovery.getRecoveringBlocks()) {
        recover(block, nameNode);
      }
    } else if (command instanceof BlockCommand order) {
      for (int i = 0; i < order.getBlocks().length; i++) {
        if (order.getAction() == DatanodeProtocol.DNA_TRANSFER) {
          transfer(order.getBlocks()[i], order.getTargets()[i]);
        } else if (order.getAction() == DatanodeProtocol.DNA_INVALIDATE) {
          invalidate(order.getBlocks()[i]);
        }
      }
    }
  }

  @Override
  public void close() throws IOException {
    stop();
    port.close();
  }

  private void transfer(Block block, DatanodeInfo[] pipeline) {
    Block replica = disks.find(block.getBlockId());
    if (replica == null || replica.getGenerationStamp() != block.getGenerationStamp()) {
      return;
    }
    // A pipeline ends at the first DataNode that is down or has the replica already.
    List<SimulatedDataNode> targets =
        Stream.of(pipeline)
            .map(cluster::find)
            .takeWhile(
                target -> target.isRunning() && target.disks.find(block.getBlockId()) == null)
            .toList();
    int number = cluster.layout().numberOf(block.getBlockId());
    if (number >= 0 && !targets.isEmpty()) {
      cluster.tracker().noteCopy(number);
    }
    targets.forEach(target -> target.finishReplica(replica));
  }

  private synchronized void invalidate(Block block) {
    if (disks.invalidate(block) && block.getNumBytes() != BlockCommand.NO_ACK) {
      report(block, BlockStatus.DELETED_BLOCK);
    }
  }

  private void recover(RecoveringBlock order, DatanodeProtocol nameNode) throws IOException {
    long blockId = order.getBlock().getBlockId();
    List<SimulatedDataNode> holders = new ArrayList<>();
    long length = 0;
    for (DatanodeInfo location : order.getLocations()) {
      SimulatedDataNode holder = cluster.find(location);
      Block replica = holder.disks.find(blockId);
      if (holder.isRunning() && replica != null) {
        holders.add(holder);
        length = replica.getNumBytes();
      }
    }
    Block recovered = new Block(blockId, length, order.getNewGenerationStamp());
    holders.forEach(holder -> holder.finishReplica(recovered));
    nameNode.commitBlockSynchronization(
        order.getBlock(),
        recovered.getGenerationStamp(),
        length,
        true,
        holders.isEmpty(),
        holders.stream().map(SimulatedDataNode::id).toArray(DatanodeID[]::new),
        holders.stream()
            .map(holder -> holder.disks.storageOf(blockId).getStorageID())
            .toArray(String[]::new));
  }

  private void report(Block block, BlockStatus status) {
    actors.values().forEach(actor -> actor.enqueue(block, status));
  }
}
