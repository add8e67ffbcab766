package dev.varve.namenode.blocks.upkeep;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Lists;
import com.google.common.collect.Multiset;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.records.Census;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.BlockStoragePolicy;

/** Chooses which of a block's replicas to delete when it has too many. */
final class Surplus {
  private Surplus() {}

  /**
   * Never chooses a replica whose loss would leave the rest on a single rack. Beyond that it
   * prefers, in this order: one that the balancer has moved, one on a storage type that the policy
   * does not ask for, one that shares its rack, and the one on the storage with the least free
   * space.
   */
  static Census.Copy among(List<Census.Copy> copies, int replication, BlockStoragePolicy policy) {
    List<Site> sites = Census.sites(copies);
    Multiset<String> racks = HashMultiset.create(Lists.transform(sites, Site::rack));
    List<StorageType> unwanted =
        policy.chooseExcess((short) replication, List.of(Site.types(sites)));
    java.util.function.Predicate<Census.Copy> sharesRack =
        copy -> racks.count(copy.site().rack()) > 1;
    boolean racksToSpare = replication == 1 || racks.elementSet().size() > 2;
    return Collections.max(
        copies,
        Comparator.comparing((Census.Copy copy) -> racksToSpare || sharesRack.test(copy))
            .thenComparing(copy -> copy.entry().getMoved())
            .thenComparing(copy -> unwanted.contains(copy.site().type()))
            .thenComparing(sharesRack::test)
            .thenComparingLong(copy -> -copy.site().remaining()));
  }
}
