package dev.varve.namenode.blocks.admin;

import com.google.common.math.LongMath;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.tables.BlockIndexes.StoragePage;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import java.math.RoundingMode;
import java.util.Collection;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * A storage, and about how many replicas the store lists on it. The number comes from the
 * DataNode's row, which lacks the latest changes.
 */
record StorageSize(Id id, long replicas) {
  /** A storage, by its DataNode and its index in that DataNode's row. */
  record Id(long node, int index) {
    static Id of(ReplicaEntry replica) {
      return new Id(replica.getNode(), replica.getVolume());
    }

    StoragePage page(long after, int limit) {
      return new StoragePage(node, index, after, limit);
    }
  }

  static StorageSize of(DatanodeDescriptor node, int index) {
    DatanodeRow row = node.row();
    long drift =
        LongMath.divide(row.getReplicaDrift(), row.getVolumesCount(), RoundingMode.CEILING);
    return new StorageSize(
        new Id(node.id(), index), Math.max(0, row.getVolumes(index).getReplicas() + drift));
  }

  static long total(Collection<StorageSize> storages) {
    return storages.stream().mapToLong(StorageSize::replicas).sum();
  }

  static Set<Id> idsOf(Collection<StorageSize> storages) {
    return storages.stream().map(StorageSize::id).collect(Collectors.toSet());
  }
}
