package dev.varve.namenode.blocks.protocol;

import static java.util.Objects.requireNonNull;

import java.util.Arrays;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.function.Predicate;
import java.util.stream.LongStream;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;

/**
 * A full block report after {@link ReportStager} has taken its part.
 *
 * @param rest the replicas that remain to be processed, by storage index
 * @param concernsStaged whether a change is about a replica that was taken. That can reach its
 *     block's row before the rest is compared with the rows, and must not then count as lost.
 */
record StagedReport(
    Map<Integer, BlockListAsLongs> rest, Predicate<ReportedReplica> concernsStaged) {

  static StagedReport nothingStaged(Map<Integer, BlockListAsLongs> lists) {
    return new StagedReport(lists, change -> false);
  }

  static StagedReport split(
      Map<Integer, BlockListAsLongs> lists,
      Predicate<BlockListAsLongs.BlockReportReplica> isStaged) {
    Map<Integer, BlockListAsLongs> rest = new LinkedHashMap<>();
    Map<Integer, long[]> stagedBlocks = new HashMap<>();
    lists.forEach(
        (storageIndex, list) -> {
          BlockListAsLongs.Builder others = BlockListAsLongs.builder();
          LongStream.Builder staged = LongStream.builder();
          for (BlockListAsLongs.BlockReportReplica replica : list) {
            if (isStaged.test(replica)) {
              staged.add(replica.getBlockId());
            } else {
              others.add(replica);
            }
          }
          rest.put(storageIndex, others.build());
          stagedBlocks.put(storageIndex, staged.build().sorted().toArray());
        });
    return new StagedReport(
        rest,
        change ->
            Arrays.binarySearch(
                    requireNonNull(stagedBlocks.get(change.storageIndex())), change.block())
                >= 0);
  }
}
