package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Lists;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.apache.hadoop.hdfs.server.common.StorageInfo;
import org.apache.hadoop.hdfs.server.datanode.FinalizedReplica;
import org.apache.hadoop.hdfs.server.datanode.ReplicaBeingWritten;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.NamespaceInfo;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo.BlockStatus;
import org.apache.hadoop.hdfs.server.protocol.SlowDiskReports;
import org.apache.hadoop.hdfs.server.protocol.SlowPeerReports;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReceivedDeletedBlocks;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.util.VersionInfo;

/** A DataNode with four storages, which obeys no command and reports only when a test says so. */
final class ReportingDataNode {
  static final int STORAGES = 4;

  final long id;
  final DatanodeRegistration registration;

  /** The replicas on disk. A block's id decides its storage. */
  final NavigableMap<Long, SimulatedReplica> replicas = new TreeMap<>();

  private final SimulatedBlockCluster cluster;
  private final String pool;
  private final BlockContext context;
  private long blocksAdded;

  ReportingDataNode(SimulatedBlockCluster cluster, int number) throws IOException {
    this.cluster = cluster;
    NamespaceInfo namespace = nameNode().versionRequest();
    pool = namespace.getBlockPoolID();
    context = RecordedReplicas.contextOf(cluster);
    registration =
        new DatanodeRegistration(
            new DatanodeID(
                "127.0.8." + (number + 1),
                "reporter" + number,
                "reporter-" + number,
                9866,
                9864,
                0,
                9867),
            new StorageInfo(namespace),
            new ExportedBlockKeys(),
            VersionInfo.getVersion());
    id = DatanodeDescriptor.idOf(registration);
    register();
    sendFullReport();
  }

  void register() throws IOException {
    nameNode().registerDatanode(registration);
    heartbeat();
  }

  /** Returns whether the NameNode asks for a full report. */
  boolean heartbeat() throws IOException {
    StorageReport[] storages =
        IntStream.range(0, STORAGES)
            .mapToObj(i -> new StorageReport(storage(i), false, 1L << 40, 0, 1L << 40, 0, 0))
            .toArray(StorageReport[]::new);
    return nameNode()
            .sendHeartbeat(
                registration,
                storages,
                0,
                0,
                0,
                0,
                0,
                null,
                false,
                SlowPeerReports.EMPTY_REPORT,
                SlowDiskReports.EMPTY_REPORT)
            .getFullBlockReportLeaseId()
        != 0;
  }

  /** Adds complete blocks with one reference to the store, and their replicas to the disks only. */
  List<Long> addBlocks(int count) throws IOException {
    long first = (id >>> 8) + blocksAdded;
    blocksAdded += count;
    List<Long> ids = LongStream.range(first, first + count).boxed().toList();
    for (List<Long> batch : Lists.partition(ids, 2_000)) {
      cluster.runner.update(
          tx -> {
            for (long blockId : batch) {
              BlockInfo block = BlockInfo.create(blockId);
              long stamp = context.counters().nextGenerationStamp(tx, block);
              block
                  .row()
                  .setStamp(stamp)
                  .setLength(SimulatedBlockCluster.LENGTH)
                  .putReferences(1, 1);
              context.blocks().insert(tx, block);
              replicas.put(
                  blockId, new SimulatedReplica(stamp, SimulatedBlockCluster.LENGTH, true));
            }
          });
    }
    return ids;
  }

  /** Removes blocks from the store, as the redundancy monitor does after their last reference. */
  void removeBlocks(List<Long> ids) throws IOException {
    cluster.runner.update(
        tx -> {
          for (BlockInfo block : context.blocks().lock(tx, ids).values()) {
            context.blocks().remove(tx, block);
          }
        });
  }

  void sendFullReport() throws IOException {
    send(fullReport());
  }

  StorageBlockReport[] fullReport() {
    List<BlockListAsLongs.Builder> lists =
        Stream.generate(BlockListAsLongs::builder).limit(STORAGES).toList();
    replicas.forEach(
        (blockId, replica) -> {
          Block block = new Block(blockId, replica.length(), replica.stamp());
          lists
              .get(storageOf(blockId))
              .add(
                  replica.finalized()
                      ? new FinalizedReplica(block, null, null)
                      : new ReplicaBeingWritten(block, null, null, null));
        });
    return IntStream.range(0, STORAGES)
        .mapToObj(i -> new StorageBlockReport(storage(i), lists.get(i).build()))
        .toArray(StorageBlockReport[]::new);
  }

  void send(StorageBlockReport... storages) throws IOException {
    nameNode().blockReport(registration, pool, storages, null);
  }

  void reportReceived(List<Long> ids) throws IOException {
    sendIncrementalReport(ids, BlockStatus.RECEIVED_BLOCK);
  }

  void deleteAndReport(List<Long> ids) throws IOException {
    sendIncrementalReport(ids, BlockStatus.DELETED_BLOCK);
    ids.forEach(replicas::remove);
  }

  boolean hasReported() throws IOException {
    return context.nodes().fetch(id).hasSentFullReport();
  }

  DatanodeInfo info() throws IOException {
    return context.nodes().fetch(id).info();
  }

  void assertRecorded() throws IOException {
    assertThat(RecordedReplicas.checked(cluster, id, STORAGES)).isEqualTo(replicas);
  }

  private void sendIncrementalReport(List<Long> ids, BlockStatus status) throws IOException {
    List<StorageReceivedDeletedBlocks> report = new ArrayList<>();
    for (long blockId : ids) {
      SimulatedReplica replica = replicas.get(blockId);
      ReceivedDeletedBlockInfo[] entry = {
        new ReceivedDeletedBlockInfo(
            new Block(blockId, replica.length(), replica.stamp()), status, null)
      };
      report.add(new StorageReceivedDeletedBlocks(storage(storageOf(blockId)), entry));
    }
    nameNode()
        .blockReceivedAndDeleted(
            registration, pool, report.toArray(StorageReceivedDeletedBlocks[]::new));
  }

  private DatanodeProtocol nameNode() {
    return cluster.service().datanodeProtocol();
  }

  private static int storageOf(long block) {
    return Math.floorMod(block, STORAGES);
  }

  private static DatanodeStorage storage(int index) {
    return new DatanodeStorage("DS-" + index);
  }
}
