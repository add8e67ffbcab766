package dev.varve.bench.cluster;

import java.util.BitSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.IntStream;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs.BlockReportReplica;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants.ReplicaState;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.jspecify.annotations.Nullable;

/**
 * The replicas of one DataNode, without their bytes. A replica of one of the image's blocks takes
 * one bit, since its length and generation stamp follow from its id.
 */
final class SimulatedDisks {
  private static final int STORAGES = 4;
  private static final long STORAGE_CAPACITY = 128L << 40;

  private final ImageLayout layout;
  private final ReplicaTracker tracker;
  private final List<DatanodeStorage> storages;
  private final BitSet imageReplicas;
  private final Map<Long, BlockReportReplica> otherReplicas = new HashMap<>();
  private int imageReplicaCount;
  private boolean inService = true;

  SimulatedDisks(String uuid, ImageLayout layout, ReplicaTracker tracker) {
    this.layout = layout;
    this.tracker = tracker;
    storages =
        IntStream.range(0, STORAGES)
            .mapToObj(i -> new DatanodeStorage("DS-" + uuid + "-" + i))
            .toList();
    imageReplicas = new BitSet(layout.blocks());
  }

  /** As a stock DataNode does, this ignores the storage that the NameNode chose. */
  DatanodeStorage storageOf(long blockId) {
    return storages.get(storageIndex(blockId));
  }

  synchronized @Nullable Block find(long blockId) {
    int number = layout.numberOf(blockId);
    if (number < 0) {
      return otherReplicas.get(blockId);
    }
    return imageReplicas.get(number) ? ImageLayout.block(number) : null;
  }

  synchronized void put(Block block, ReplicaState state) {
    int number = layout.numberOf(block.getBlockId());
    if (number < 0) {
      BlockReportReplica replica = new BlockReportReplica(block);
      replica.setState(state);
      otherReplicas.put(block.getBlockId(), replica);
    } else {
      set(number, true);
    }
  }

  /** Deletes a replica on a NameNode's order, which must name its generation stamp. */
  synchronized boolean invalidate(Block block) {
    Block replica = find(block.getBlockId());
    if (replica == null || replica.getGenerationStamp() != block.getGenerationStamp()) {
      return false;
    }
    int number = layout.numberOf(block.getBlockId());
    if (number < 0) {
      otherReplicas.remove(block.getBlockId());
    } else {
      set(number, false);
      if (inService) {
        tracker.noteInvalidation(number);
      }
    }
    return true;
  }

  /** Adds or removes a replica of one of the image's blocks, and tells no NameNode. */
  synchronized void set(int block, boolean present) {
    if (imageReplicas.get(block) != present) {
      imageReplicas.set(block, present);
      imageReplicaCount += present ? 1 : -1;
      if (inService) {
        tracker.add(block, present ? 1 : -1);
      }
    }
  }

  /** From now on, these replicas do not count as the blocks' own. */
  synchronized void leaveService() {
    if (inService) {
      inService = false;
      imageReplicas.stream().forEach(block -> tracker.add(block, -1));
    }
  }

  synchronized boolean isInService() {
    return inService;
  }

  /** The numbers of the image's blocks that are here, in rising order. */
  synchronized int[] imageBlocks() {
    int[] blocks = new int[imageReplicaCount];
    int block = -1;
    for (int i = 0; i < blocks.length; i++) {
      block = imageReplicas.nextSetBit(block + 1);
      blocks[i] = block;
    }
    return blocks;
  }

  synchronized int replicaCount() {
    return imageReplicaCount + otherReplicas.size();
  }

  StorageReport[] storageReports() {
    long used = replicaCount() * ImageLayout.BLOCK_SIZE / STORAGES;
    return storages.stream()
        .map(
            storage ->
                new StorageReport(
                    storage, false, STORAGE_CAPACITY, used, STORAGE_CAPACITY - used, used, 0))
        .toArray(StorageReport[]::new);
  }

  /** Encodes a full report. It is shuffled, since a stock DataNode's is in hash order. */
  synchronized StorageBlockReport[] blockReports() {
    List<BlockListAsLongs.Builder> lists =
        storages.stream().map(storage -> BlockListAsLongs.builder()).toList();
    int[] blocks = imageBlocks();
    BlockReportReplica replica = new BlockReportReplica(new Block());
    for (int left = blocks.length; left > 0; left--) {
      int pick = ThreadLocalRandom.current().nextInt(left);
      int block = blocks[pick];
      blocks[pick] = blocks[left - 1];
      replica.set(ImageLayout.blockId(block), ImageLayout.BLOCK_SIZE, ImageLayout.stamp(block));
      lists.get(storageIndex(replica.getBlockId())).add(replica);
    }
    otherReplicas.forEach((id, other) -> lists.get(storageIndex(id)).add(other));
    return IntStream.range(0, STORAGES)
        .mapToObj(i -> new StorageBlockReport(storages.get(i), lists.get(i).build()))
        .toArray(StorageBlockReport[]::new);
  }

  private static int storageIndex(long blockId) {
    return Math.floorMod(blockId, STORAGES);
  }
}
