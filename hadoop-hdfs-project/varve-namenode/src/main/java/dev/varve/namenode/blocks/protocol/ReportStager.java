package dev.varve.namenode.blocks.protocol;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.ImportProgress;
import dev.varve.namenode.blocks.tables.ImportRange;
import dev.varve.namenode.blocks.tables.ImportRanges;
import dev.varve.namenode.blocks.tables.PackedBlock;
import dev.varve.namenode.blocks.tables.PackedBlocks;
import dev.varve.namenode.blocks.tables.StagedReplicas;
import dev.varve.namenode.cluster.PeriodicTasks;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs.BlockReportReplica;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;

/**
 * Takes from a full block report the replicas that fall in open {@link ImportRanges}, and stores
 * them as {@link StagedReplicas}: one row for each range, with no block's row read or written.
 */
final class ReportStager {
  private static final int MAX_RANGES_PER_TRANSACTION = 250;
  private static final int BLOCKS_PER_TRANSACTION = 500;

  /**
   * The result of one transaction.
   *
   * @param done how many ranges it dealt with. Those in neither list have been closed meanwhile.
   * @param overfull the ranges in which the DataNode has too many replicas of unknown blocks for a
   *     row
   */
  private record Batch(int done, List<Integer> staged, List<Integer> overfull) {}

  private final BlockContext context;
  private final DatanodeDescriptor node;
  private final ImportProgress progress;
  private final PeriodicTasks.Task keepAlive;

  /** The ranges that were open when the report came, by first block id. */
  private List<ImportRange> ranges = List.of();

  private long[] firstIds = {};

  private final ListMultimap<Integer, PackedBlock> reported = ArrayListMultimap.create();

  /**
   * @param keepAlive run between transactions, since the DataNode sends no heartbeats meanwhile
   */
  ReportStager(
      BlockContext context,
      DatanodeDescriptor node,
      ImportProgress progress,
      PeriodicTasks.Task keepAlive) {
    this.context = context;
    this.node = node;
    this.progress = progress;
    this.keepAlive = keepAlive;
  }

  /** Replaces what is staged for these storages, which are given by index. Call it only once. */
  StagedReport stage(Map<Integer, BlockListAsLongs> storages) throws IOException {
    List<ImportRange> all = context.runner().read(ImportRanges::list);
    ranges =
        all.stream()
            .filter(range -> range.getState() == ImportRange.State.OPEN)
            .sorted(Comparator.comparingLong(ImportRange::getFirstId))
            .toList();
    firstIds = ranges.stream().mapToLong(ImportRange::getFirstId).toArray();

    storages.forEach(
        (storageIndex, replicas) -> {
          for (BlockReportReplica replica : replicas) {
            int range = rangeOf(replica);
            if (range != 0) {
              reported.put(
                  range,
                  new PackedBlock(
                      replica.getBlockId(),
                      replica.getGenerationStamp(),
                      replica.getNumBytes(),
                      storageIndex));
            }
          }
        });
    List<Integer> left = ranges.stream().map(ImportRange::getNumber).toList();
    BitSet staged = new BitSet();
    while (!left.isEmpty()) {
      List<Integer> batch = left.subList(0, Math.min(left.size(), MAX_RANGES_PER_TRANSACTION));
      Batch result = context.runner().write(tx -> stageFirst(tx, batch, storages.keySet()));
      result.staged().forEach(staged::set);
      if (!result.overfull().isEmpty()) {
        context
            .runner()
            .update(tx -> ImportRanges.advance(tx, result.overfull(), ImportRange.State.CLOSED));
      }
      left = left.subList(result.done(), left.size());
      keepAlive.run();
    }
    reported.clear();
    locateStagedEarlier(
        all.stream().map(ImportRange::getNumber).filter(number -> !staged.get(number)).toList());
    return StagedReport.split(storages, replica -> staged.get(rangeOf(replica)));
  }

  /**
   * The number of the open range in which to stage a replica, or 0. A replica that is newer than
   * the image is never staged, so that the usual processing notices a future replica.
   */
  private int rangeOf(BlockReportReplica replica) {
    int found = Arrays.binarySearch(firstIds, replica.getBlockId());
    int index = found >= 0 ? found : -found - 2;
    return index >= 0
            && replica.getBlockId() <= ranges.get(index).getLastId()
            && replica.getState() == HdfsServerConstants.ReplicaState.FINALIZED
            && replica.getGenerationStamp() <= progress.getLastStamp()
        ? ranges.get(index).getNumber()
        : 0;
  }

  /** Stages the report in as many of the ranges as fit a transaction. */
  private Batch stageFirst(Transaction tx, List<Integer> batch, Set<Integer> storages)
      throws IOException {
    DatanodeDescriptor current = context.nodes().lock(tx, node.id(), LockMode.SHARED);
    if (current == null || !ReplicaUpdater.isSameEpoch(current.row(), node.row())) {
      throw new OwnershipLostException(node);
    }
    List<Integer> staged = new ArrayList<>();
    List<Integer> overfull = new ArrayList<>();
    long bytes = 0;
    for (Map.Entry<Integer, PackedBlocks> old :
        StagedReplicas.ofNode(tx, node.id(), ImportRanges.holdOpen(tx, batch, progress))
            .entrySet()) {
      int range = old.getKey();
      if (bytes > StoreLimits.MAX_TRANSACTION_BYTES / 2) {
        return new Batch(batch.indexOf(range), staged, overfull);
      }
      PackedBlocks replicas = replace(old.getValue(), storages, reported.get(range));
      if (replicas.getSerializedSize() > StoreLimits.MAX_VALUE_BYTES) {
        overfull.add(range);
        continue;
      }
      staged.add(range);
      if (!replicas.equals(old.getValue())) {
        StagedReplicas.put(tx, range, node.id(), replicas);
        bytes += replicas.getSerializedSize();
      }
    }
    return new Batch(batch.size(), staged, overfull);
  }

  /** Of a replica that is listed on two storages, the later report counts. */
  private static PackedBlocks replace(
      PackedBlocks old, Set<Integer> storages, List<PackedBlock> listed) {
    List<PackedBlock> all = new ArrayList<>(PackedBlock.unpack(old));
    all.removeIf(replica -> storages.contains(replica.tag()));
    all.addAll(listed);
    all.sort(Comparator.comparingLong(PackedBlock::id));
    List<PackedBlock> distinct = new ArrayList<>(all.size());
    for (int i = 0; i < all.size(); i++) {
      if (i + 1 == all.size() || all.get(i + 1).id() != all.get(i).id()) {
        distinct.add(all.get(i));
      }
    }
    return PackedBlock.pack(distinct);
  }

  /**
   * Moves what the DataNode had staged in ranges that are now closed to the blocks' rows. Only
   * there does the rest of the processing notice a replica that the report no longer lists.
   */
  private void locateStagedEarlier(List<Integer> closed) throws IOException {
    for (List<Integer> batch : Lists.partition(closed, MAX_RANGES_PER_TRANSACTION)) {
      for (PackedBlocks replicas :
          context.runner().read(tx -> StagedReplicas.ofNode(tx, node.id(), batch)).values()) {
        List<Long> ids = Lists.transform(PackedBlock.unpack(replicas), PackedBlock::id);
        for (List<Long> part : Lists.partition(ids, BLOCKS_PER_TRANSACTION)) {
          context.runner().update(tx -> context.blocks().lock(tx, part));
          keepAlive.run();
        }
      }
    }
  }
}
