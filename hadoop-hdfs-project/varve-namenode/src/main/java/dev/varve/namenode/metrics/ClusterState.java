package dev.varve.namenode.metrics;

import dev.varve.namenode.blocks.BlockInspector.Capacity;
import dev.varve.namenode.blocks.BlockInspector.Health;
import dev.varve.namenode.blocks.BlockInspector.NodeStatus;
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
 * @param safeMode why safe mode is on; empty if it is off
 * @param stalledJobs the jobs whose last step failed, or that have a part whose last step failed
 * @param oldestJob the age of the oldest running job
 */
public record ClusterState(
    Capacity capacity,
    Health blocks,
    List<NodeStatus> dataNodes,
    List<Member> nameNodes,
    String safeMode,
    long runningJobs,
    long stalledJobs,
    Duration oldestJob) {
  public static ClusterState read(Observed node) throws IOException {
    LongSummaryStatistics jobAges = new LongSummaryStatistics();
    Set<Long> stalled = new HashSet<>();
    long now = node.clock().calendar().millis();
    node.runner()
        .sweep(
            JobTables.RUNNING,
            job -> {
              if (job.value().getPartOf() == 0) {
                jobAges.accept(now - job.value().getStartedAt());
              }
              if (JobTables.isStalled(job.value())) {
                stalled.add(JobTables.wholeOf(job.value()));
              }
              return true;
            });
    return new ClusterState(
        node.blocks().capacity(),
        node.blocks().health(),
        node.blocks().dataNodes(),
        node.runner().read(StoreMembership::members),
        node.blocks().safeModeReason(),
        jobAges.getCount(),
        stalled.size(),
        Duration.ofMillis(Math.max(0, jobAges.getMax())));
  }

  long count(Predicate<NodeStatus> test) {
    return dataNodes.stream().filter(test).count();
  }

  long sum(ToLongFunction<NodeStatus> figure) {
    return dataNodes.stream().filter(NodeStatus::live).mapToLong(figure).sum();
  }
}
