package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.cluster.PeriodicTasks;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Stream;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.protocol.BlockCommand;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand.RecoveringBlock;
import org.apache.hadoop.hdfs.server.protocol.DatanodeCommand;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;

/**
 * DataNodes that speak {@link DatanodeProtocol} in the test's thread, and hold stamps and lengths
 * but no bytes. They act only in {@link #step}, and while a NameNode waits for a copy of a prefix.
 */
public final class SimulatedDataNodes {
  private static final int MAX_ROUNDS = 10_000;

  /** Hears that a new block was made from the first bytes of another. */
  public interface CopyListener {
    void copied(long source, long copy, long length);
  }

  private final List<SimulatedDataNode> nodes = new ArrayList<>();
  private List<DatanodeProtocol> nameNodes = List.of();
  private CopyListener copyListener = (source, copy, length) -> {};
  private boolean dropsCommands;

  /** Starts DataNodes called host0, host1..., which have reported when this returns. */
  public SimulatedDataNodes(int count, BlockService... services) throws IOException {
    connect(services);
    for (int i = 0; i < count; i++) {
      add(StorageType.DISK);
    }
  }

  /** Makes these the NameNodes that the DataNodes can reach. */
  public void connect(BlockService... services) {
    nameNodes = Stream.of(services).map(BlockService::datanodeProtocol).toList();
    for (BlockService service : services) {
      service.setCopyWaitAction(this::step);
    }
  }

  /** Ends each of the NameNode's waits for a copy with the failure. */
  public static void failWaitsForCopies(BlockService service, IOException failure) {
    service.setCopyWaitAction(
        () -> {
          throw failure;
        });
  }

  public SimulatedDataNode add(StorageType type) throws IOException {
    return add(type, Map.of());
  }

  /** Starts a DataNode that has replicas already. */
  public SimulatedDataNode add(StorageType type, Map<Long, SimulatedReplica> replicas)
      throws IOException {
    SimulatedDataNode node =
        new SimulatedDataNode(nodes.size(), type, nameNodes.get(0).versionRequest());
    replicas.forEach(node::putSilently);
    nodes.add(node);
    step(node);
    return node;
  }

  public List<SimulatedDataNode> all() {
    return Collections.unmodifiableList(nodes);
  }

  public SimulatedDataNode get(DatanodeID id) {
    return Iterables.find(nodes, node -> hasUuidOf(node, id));
  }

  public void onCopy(CopyListener listener) {
    copyListener = listener;
  }

  /** While this is set, the DataNodes drop their commands. */
  public void setDropsCommands(boolean drops) {
    dropsCommands = drops;
  }

  /** Each DataNode reports, heartbeats and obeys. Returns whether any had something to do. */
  public boolean step() throws IOException {
    boolean busy = false;
    for (SimulatedDataNode node : nodes) {
      busy |= node.isRunning() && step(node);
    }
    return busy;
  }

  /**
   * Alternates DataNode steps with the NameNodes' periodic tasks until the DataNodes have nothing
   * left to do.
   */
  public void settle(PeriodicTasks.Task periodicTasks) throws IOException {
    int quiet = 0;
    for (int round = 0; quiet < 2; round++) {
      assertThat(round).as("rounds until the DataNodes are quiet").isLessThan(MAX_ROUNDS);
      periodicTasks.run();
      quiet = step() ? 0 : quiet + 1;
    }
  }

  /** Writes the block to its pipeline and finalizes it. Returns what the client would commit. */
  public ExtendedBlock write(LocatedBlock block, long length) {
    return store(block, length, true);
  }

  /** Writes the block to its pipeline and leaves it open, as hflush does. */
  public ExtendedBlock flush(LocatedBlock block, long length) {
    return store(block, length, false);
  }

  /** The ids of the blocks of which any DataNode has a replica. */
  public Set<Long> blockIds() {
    Set<Long> ids = new TreeSet<>();
    nodes.forEach(node -> ids.addAll(node.replicas().keySet()));
    return ids;
  }

  public List<SimulatedDataNode> holders(long block) {
    return nodes.stream().filter(node -> node.replicas().containsKey(block)).toList();
  }

  /** Whether one of the locations could serve the block at its stamp and length. */
  public boolean canRead(LocatedBlock located) {
    ExtendedBlock block = located.getBlock();
    return Stream.of(located.getLocations())
        .map(this::get)
        .filter(SimulatedDataNode::isRunning)
        .map(node -> node.replicas().get(block.getBlockId()))
        .anyMatch(
            replica ->
                replica != null
                    && replica.stamp() >= block.getGenerationStamp()
                    && replica.length() >= block.getNumBytes());
  }

  /** The length of the replica on the first of the block's DataNodes that is running. */
  Optional<Long> visibleLength(LocatedBlock block) {
    return Stream.of(block.getLocations())
        .map(this::get)
        .filter(SimulatedDataNode::isRunning)
        .findFirst()
        .map(
            node ->
                node.replicas()
                    .getOrDefault(block.getBlock().getBlockId(), new SimulatedReplica(0, 0, false)))
        .map(SimulatedReplica::length);
  }

  /** Stores a copy that a NameNode has relayed, on those of its targets that are running. */
  List<LocatedBlock> storeCopy(LocatedBlock source, List<LocatedBlock> targets) {
    assertThat(canRead(source)).as("%s can be read", source).isTrue();
    List<LocatedBlock> running =
        targets.stream().filter(target -> get(target.getLocations()[0]).isRunning()).toList();
    running.forEach(target -> write(target, source.getBlockSize()));
    copyListener.copied(
        source.getBlock().getBlockId(),
        targets.get(0).getBlock().getBlockId(),
        source.getBlockSize());
    return running;
  }

  private static boolean hasUuidOf(SimulatedDataNode node, DatanodeID id) {
    return node.id().getDatanodeUuid().equals(id.getDatanodeUuid());
  }

  private ExtendedBlock store(LocatedBlock located, long length, boolean finalized) {
    ExtendedBlock written = new ExtendedBlock(located.getBlock());
    written.setNumBytes(length);
    for (DatanodeInfo location : located.getLocations()) {
      get(location)
          .put(
              written.getBlockId(),
              new SimulatedReplica(written.getGenerationStamp(), length, finalized));
    }
    return written;
  }

  private boolean step(SimulatedDataNode node) throws IOException {
    boolean busy = node.sendIncrementalReport(nameNodes);
    for (DatanodeProtocol nameNode : nameNodes) {
      for (DatanodeCommand command : node.heartbeat(nameNode)) {
        busy = true;
        if (!dropsCommands) {
          obey(node, command);
        }
      }
    }
    return node.sendIncrementalReport(nameNodes) || busy;
  }

  private void obey(SimulatedDataNode node, DatanodeCommand command) throws IOException {
    if (command instanceof BlockRecoveryCommand recovery) {
      for (RecoveringBlock block : recovery.getRecoveringBlocks()) {
        recover(node, block);
      }
    } else if (command instanceof BlockCommand blocks) {
      for (int i = 0; i < blocks.getBlocks().length; i++) {
        if (command.getAction() == DatanodeProtocol.DNA_INVALIDATE) {
          node.delete(blocks.getBlocks()[i]);
        } else {
          send(node, blocks.getBlocks()[i], blocks.getTargets()[i]);
        }
      }
    }
  }

  private void send(SimulatedDataNode source, Block block, DatanodeInfo[] targets) {
    SimulatedReplica whole =
        new SimulatedReplica(block.getGenerationStamp(), block.getNumBytes(), true);
    if (whole.equals(source.replicas().get(block.getBlockId()))) {
      // A test may start its DataNodes one by one, on a store that knows them all.
      Stream.of(targets)
          .takeWhile(target -> nodes.stream().anyMatch(node -> hasUuidOf(node, target)))
          .map(this::get)
          .takeWhile(SimulatedDataNode::isRunning)
          .forEach(target -> target.put(block.getBlockId(), whole));
    }
  }

  /** Finalized replicas win; else the shortest sets the length. */
  void recover(SimulatedDataNode primary, RecoveringBlock recovering) throws IOException {
    ExtendedBlock block = recovering.getBlock();
    Map<SimulatedDataNode, SimulatedReplica> found = new LinkedHashMap<>();
    for (DatanodeInfo location : recovering.getLocations()) {
      SimulatedDataNode node = get(location);
      SimulatedReplica replica = node.isRunning() ? node.replicas().get(block.getBlockId()) : null;
      if (replica != null
          && replica.stamp() >= block.getGenerationStamp()
          && replica.length() > 0) {
        found.put(node, replica);
      }
    }
    long agreed =
        found.values().stream()
            .min(
                Comparator.comparing((SimulatedReplica replica) -> !replica.finalized())
                    .thenComparing(SimulatedReplica::length))
            .map(SimulatedReplica::length)
            .orElse(0L);
    found.values().removeIf(replica -> replica.length() < agreed);
    Block copy = recovering.getNewBlock();
    long length = copy == null ? agreed : copy.getNumBytes();
    long stamp = recovering.getNewGenerationStamp();
    for (SimulatedDataNode node : found.keySet()) {
      node.put(
          copy == null ? block.getBlockId() : copy.getBlockId(),
          new SimulatedReplica(stamp, length, true));
    }
    if (copy != null && !found.isEmpty()) {
      assertThat(length).as("the length of a copy").isLessThan(agreed);
      copyListener.copied(block.getBlockId(), copy.getBlockId(), length);
    }
    primary
        .active()
        .commitBlockSynchronization(
            block,
            stamp,
            length,
            true,
            found.isEmpty(),
            found.keySet().stream().map(SimulatedDataNode::id).toArray(DatanodeID[]::new),
            found.keySet().stream().map(SimulatedDataNode::storageId).toArray(String[]::new));
  }
}
