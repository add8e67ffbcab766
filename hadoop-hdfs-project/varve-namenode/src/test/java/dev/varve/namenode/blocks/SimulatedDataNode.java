package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.Arrays;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.ha.HAServiceProtocol.HAServiceState;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.apache.hadoop.hdfs.server.common.StorageInfo;
import org.apache.hadoop.hdfs.server.datanode.FinalizedReplica;
import org.apache.hadoop.hdfs.server.datanode.ReplicaBeingWritten;
import org.apache.hadoop.hdfs.server.protocol.BlockReportContext;
import org.apache.hadoop.hdfs.server.protocol.DatanodeCommand;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.HeartbeatResponse;
import org.apache.hadoop.hdfs.server.protocol.NNHAStatusHeartbeat;
import org.apache.hadoop.hdfs.server.protocol.NamespaceInfo;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo.BlockStatus;
import org.apache.hadoop.hdfs.server.protocol.RegisterCommand;
import org.apache.hadoop.hdfs.server.protocol.SlowDiskReports;
import org.apache.hadoop.hdfs.server.protocol.SlowPeerReports;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReceivedDeletedBlocks;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.util.VersionInfo;

/**
 * One DataNode with one storage. Like a real one, it calls every NameNode and obeys the active one.
 */
public final class SimulatedDataNode {
  private static final long CAPACITY = 1L << 40;

  /** A replica, without its bytes. */
  public record SimulatedReplica(long stamp, long length, boolean finalized) {}

  private final DatanodeRegistration registration;
  private final DatanodeStorage storage;
  private final String pool;
  private final Map<Long, SimulatedReplica> replicas = new TreeMap<>();
  private final Map<Long, ReceivedDeletedBlockInfo> unreported = new LinkedHashMap<>();
  private DatanodeProtocol active;
  private long epoch = -1;
  private boolean running = true;
  private boolean volumeFailed;
  private long remaining = CAPACITY;
  private int xceiverCount;

  SimulatedDataNode(int number, StorageType type, NamespaceInfo namespace) {
    String ip = "127.0." + (number / 250 + 1) + "." + (number % 250 + 1);
    DatanodeID id = new DatanodeID(ip, "host" + number, "uuid-" + number, 9866, 9864, 0, 9867);
    registration =
        new DatanodeRegistration(
            id, new StorageInfo(namespace), new ExportedBlockKeys(), VersionInfo.getVersion());
    storage = new DatanodeStorage("DS-" + number, DatanodeStorage.State.NORMAL, type);
    pool = namespace.getBlockPoolID();
  }

  public DatanodeRegistration id() {
    return registration;
  }

  public String storageId() {
    return storage.getStorageID();
  }

  public Map<Long, SimulatedReplica> replicas() {
    return Collections.unmodifiableMap(replicas);
  }

  public boolean isRunning() {
    return running;
  }

  /** A stopped DataNode keeps its replicas, and neither calls nor answers. */
  public void setRunning(boolean isRunning) {
    running = isRunning;
  }

  public void failVolume() {
    volumeFailed = true;
    replicas.clear();
  }

  /** Makes the NameNodes mark it dead at once. If it keeps running, it registers again. */
  public void reportFatalDiskError() throws IOException {
    active.errorReport(registration, DatanodeProtocol.FATAL_DISK_ERROR, "No disk is left");
  }

  public void setRemaining(long bytes) {
    remaining = bytes;
  }

  public void setXceiverCount(int count) {
    xceiverCount = count;
  }

  /** The NameNode that it obeys, or null. */
  public DatanodeProtocol active() {
    return active;
  }

  /** Stores a replica, and reports it with the next step. */
  public void put(long block, SimulatedReplica replica) {
    put(block, replica, null);
  }

  /** The same for a replica that replaces another DataNode's, as the balancer's do. */
  public void put(long block, SimulatedReplica replica, String movedFromUuid) {
    replicas.put(block, replica);
    queueIncrementalReport(
        block,
        replica,
        replica.finalized() ? BlockStatus.RECEIVED_BLOCK : BlockStatus.RECEIVING_BLOCK,
        movedFromUuid);
  }

  /** Changes a replica without reporting it, as pipeline recovery does. */
  public void putSilently(long block, SimulatedReplica replica) {
    replicas.put(block, replica);
  }

  /** Loses a replica without reporting it. */
  public void lose(long block) {
    replicas.remove(block);
    unreported.remove(block);
  }

  /** Deletes the replica and reports that, but only if the generation stamp matches. */
  void delete(Block block) {
    SimulatedReplica replica = replicas.get(block.getBlockId());
    if (replica != null && replica.stamp() == block.getGenerationStamp()) {
      queueIncrementalReport(
          block.getBlockId(), replicas.remove(block.getBlockId()), BlockStatus.DELETED_BLOCK, null);
    }
  }

  /** Returns the commands to obey. */
  List<DatanodeCommand> heartbeat(DatanodeProtocol nameNode) throws IOException {
    StorageReport[] reports = {
      new StorageReport(storage, volumeFailed, CAPACITY, used(), remaining, used(), 0)
    };
    HeartbeatResponse response =
        nameNode.sendHeartbeat(
            registration,
            reports,
            0,
            0,
            0,
            xceiverCount,
            volumeFailed ? 1 : 0,
            null,
            false,
            SlowPeerReports.EMPTY_REPORT,
            SlowDiskReports.EMPTY_REPORT);
    if (Arrays.asList(response.getCommands()).contains(RegisterCommand.REGISTER)) {
      nameNode.registerDatanode(registration);
      return heartbeat(nameNode);
    }
    NNHAStatusHeartbeat status = response.getNameNodeHaState();
    if (status.getState() == HAServiceState.ACTIVE
        && (nameNode == active || status.getTxId() > epoch)) {
      assertThat(status.getTxId()).as("the owner's epoch").isGreaterThanOrEqualTo(epoch);
      active = nameNode;
      epoch = status.getTxId();
    } else if (nameNode == active) {
      active = null;
    }
    if (response.getFullBlockReportLeaseId() != 0) {
      sendFullReport(nameNode);
    }
    return nameNode == active ? List.of(response.getCommands()) : List.of();
  }

  public void sendFullReport(DatanodeProtocol nameNode) throws IOException {
    BlockListAsLongs.Builder list = BlockListAsLongs.builder();
    replicas.forEach(
        (id, replica) -> {
          Block block = new Block(id, replica.length(), replica.stamp());
          list.add(
              replica.finalized()
                  ? new FinalizedReplica(block, null, null)
                  : new ReplicaBeingWritten(block, null, null, null));
        });
    nameNode.blockReport(
        registration,
        pool,
        new StorageBlockReport[] {new StorageBlockReport(storage, list.build())},
        new BlockReportContext(1, 0, 1, 0));
  }

  /** Returns whether there was anything to report. */
  boolean sendIncrementalReport(List<DatanodeProtocol> nameNodes) throws IOException {
    if (unreported.isEmpty()) {
      return false;
    }
    StorageReceivedDeletedBlocks[] report = {
      new StorageReceivedDeletedBlocks(
          storage, unreported.values().toArray(ReceivedDeletedBlockInfo[]::new))
    };
    for (DatanodeProtocol nameNode : nameNodes) {
      nameNode.blockReceivedAndDeleted(registration, pool, report);
    }
    unreported.clear();
    return true;
  }

  @Override
  public String toString() {
    return registration.getHostName();
  }

  private long used() {
    return replicas.values().stream().mapToLong(SimulatedReplica::length).sum();
  }

  private void queueIncrementalReport(
      long id, SimulatedReplica replica, BlockStatus status, String hint) {
    unreported.put(
        id,
        new ReceivedDeletedBlockInfo(
            new Block(id, replica.length(), replica.stamp()), status, hint));
  }
}
