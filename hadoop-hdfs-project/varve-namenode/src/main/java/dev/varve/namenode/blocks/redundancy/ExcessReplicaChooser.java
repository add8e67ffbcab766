package dev.varve.namenode.blocks.redundancy;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Lists;
import com.google.common.collect.Multiset;
import dev.varve.namenode.blocks.datanodes.DatanodeStorageInfo;
import dev.varve.namenode.blocks.tables.BlockReplicas;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.BlockStoragePolicy;

/** Chooses which of a block's replicas to delete when it has too many. */
final class ExcessReplicaChooser {
  private ExcessReplicaChooser() {}

  /**
   * Never leaves replicas that span several racks on a single one, unless the replication is 1.
   * Beyond that it prefers to delete, in this order: a replica that the balancer has moved, one on
   * a storage type that the policy does not ask for, one that shares its rack, and the one on the
   * storage with the least free space.
   */
  static BlockReplicas.Replica chooseReplicaToDelete(
      List<BlockReplicas.Replica> replicas, int replication, BlockStoragePolicy policy) {
    List<DatanodeStorageInfo> storages = BlockReplicas.storagesOf(replicas);
    Multiset<String> racks =
        HashMultiset.create(Lists.transform(storages, DatanodeStorageInfo::rack));
    List<StorageType> unwanted =
        policy.chooseExcess(
            (short) replication, List.of(DatanodeStorageInfo.toStorageTypes(storages)));
    java.util.function.Predicate<BlockReplicas.Replica> sharesRack =
        replica -> racks.count(replica.storage().rack()) > 1;
    boolean racksToSpare = replication == 1 || racks.elementSet().size() > 2;
    return Collections.max(
        replicas,
        Comparator.comparing(
                (BlockReplicas.Replica replica) -> racksToSpare || sharesRack.test(replica))
            .thenComparing(replica -> replica.entry().getMoved())
            .thenComparing(replica -> unwanted.contains(replica.storage().type()))
            .thenComparing(sharesRack::test)
            .thenComparingLong(replica -> -replica.storage().remaining()));
  }
}
