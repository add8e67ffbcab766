package dev.varve.namenode.metrics;

import dev.varve.namenode.blocks.BlockInspector.BlockStats;
import dev.varve.namenode.blocks.BlockInspector.Capacity;
import dev.varve.namenode.blocks.BlockInspector.DatanodeStatus;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.cluster.StoreMembership.Member;
import dev.varve.namenode.jobs.JobTables;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.LongSummaryStatistics;
import java.util.Set;
import java.util.function.Predicate;
import java.util.function.ToLongFunction;

/**
 * The cluster-wide values that cost a few reads of the store. They are the same on every NameNode.
 *
 * @param safeModeReason why safe mode is on; empty if it is off
 * @param stalledJobs how many jobs failed in their last step, or have a sub-job that did
 */
public record ClusterState(
    Capacity capacity,
    BlockStats blocks,
    long blocksAwaitingLocations,
    List<DatanodeStatus> dataNodes,
    List<Member> nameNodes,
    String safeModeReason,
    long runningJobs,
    long stalledJobs,
    Duration oldestJobAge) {
  public static ClusterState read(MonitoredNameNode nameNode) throws IOException {
    LongSummaryStatistics jobAges = new LongSummaryStatistics();
    Set<Long> stalled = new HashSet<>();
    long now = nameNode.clock().calendar().millis();
    nameNode
        .runner()
        .forEachRow(
            JobTables.RUNNING,
            job -> {
              if (job.value().getPartOf() == 0) {
                jobAges.accept(now - job.value().getStartedAt());
              }
              if (JobTables.isStalled(job.value())) {
                stalled.add(JobTables.topLevelIdOf(job.value()));
              }
              return true;
            });
    // First, so that the capacity comes from the same scan of the DataNodes.
    List<DatanodeStatus> dataNodes = nameNode.blockInspector().dataNodes();
    return new ClusterState(
        nameNode.blockInspector().capacity(),
        nameNode.blockInspector().blockStats(),
        nameNode.blockInspector().blocksAwaitingLocations(),
        dataNodes,
        nameNode.runner().read(StoreMembership::members),
        nameNode.blockInspector().safeModeReason(),
        jobAges.getCount(),
        stalled.size(),
        Duration.ofMillis(Math.max(0, jobAges.getMax())));
  }

  long countDataNodes(Predicate<DatanodeStatus> test) {
    return dataNodes.stream().filter(test).count();
  }

  long sumOverLiveDataNodes(ToLongFunction<DatanodeStatus> value) {
    return dataNodes.stream().filter(DatanodeStatus::live).mapToLong(value).sum();
  }
}
