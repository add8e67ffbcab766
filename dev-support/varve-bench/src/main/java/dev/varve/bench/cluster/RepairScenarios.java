package dev.varve.bench.cluster;

import static com.google.common.base.Preconditions.checkState;

import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.FutureTask;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;

/** Times the copies after DataNodes have died or begun to leave, and the deletion of replicas. */
final class RepairScenarios {
  /** One DataNode in this many is decommissioned: 20 of 500. */
  private static final int DECOMMISSIONED_ONE_IN = 25;

  private static final int SMALL_REPAIR_BLOCKS = 100;

  /** The rate leaves out the last blocks, a few of which may wait for a copy to time out. */
  private static final double TAIL_SHARE = 0.01;

  private final ClusterRun run;
  private final ReplicaTracker tracker;

  RepairScenarios(ClusterRun run) {
    this.run = run;
    this.tracker = run.tracker;
  }

  void dataNodeDies(String name) throws Exception {
    kill(name, pick(1));
  }

  void rackDies() throws Exception {
    kill(
        "A rack dies",
        run.dataNodes.inService().stream()
            .filter(node -> node.rack() == RackMapping.RACKS - 1)
            .toList());
  }

  void decommission() throws Exception {
    List<SimulatedDataNode> leaving = pick(run.options.dataNodes() / DECOMMISSIONED_ONE_IN);
    String name = "Decommissioning " + leaving.size();
    leaving.forEach(node -> node.disks().leaveService());
    Damage damage = assessDamage();
    run.withClients(
        name,
        () -> {
          double start = Wait.now();
          run.nameNodes.exclude(leaving);
          watchRepair(name, damage, start);
          Wait.require(
              "the DataNodes to be decommissioned",
              run.options.limit(),
              () ->
                  Stream.of(run.client().getDatanodeReport(DatanodeReportType.LIVE))
                          .filter(DatanodeInfo::isDecommissioned)
                          .count()
                      == leaving.size());
          run.record(
              name + ": until all are decommissioned", Measurement.ofTime(Wait.now() - start));
        });
    run.settle();
  }

  /** Deletes a third of the blocks with one call, and loses a few other replicas meanwhile. */
  void delete() throws Exception {
    String name = "Deleting a third of the blocks";
    Measurement idleRepair = Measurement.measureTime(() -> loseAndAwaitRepair(SMALL_REPAIR_BLOCKS));
    run.record("Repair of 100 blocks, when idle", idleRepair);
    run.settle();
    int before = tracker.liveBlocks().cardinality();
    run.layout.directoriesIn(0).forEach(this::markDeleted);
    int blocks = before - tracker.liveBlocks().cardinality();
    int replicas = tracker.replicasToDelete();
    FutureTask<Measurement> repair =
        new FutureTask<>(
            () -> {
              Wait.require(
                  "the first deletion",
                  run.options.limit(),
                  () -> tracker.replicasToDelete() < replicas);
              return Measurement.measureTime(() -> loseAndAwaitRepair(SMALL_REPAIR_BLOCKS));
            });
    run.withClients(
        name,
        () -> {
          double start = Wait.now();
          checkState(run.client().delete(ImageLayout.topPath(0), true));
          new Thread(repair).start();
          boolean done = Wait.until(run.options.limit(), () -> tracker.replicasToDelete() == 0);
          double seconds = Wait.now() - start;
          double gone = blocks * (1 - (double) tracker.replicasToDelete() / replicas);
          run.record(
              name + ": blocks a second",
              Measurement.ofCount(gone / seconds)
                  .withRemark(
                      "%s of %s in %s"
                          .formatted(
                              Report.count(gone), Report.count(blocks), Report.time(seconds))));
          run.record(
              "Repair of 100 blocks, begun during the deletion",
              repair.get().withRemark(repair.get().ratioTo(idleRepair) + " idle"));
          checkState(done, "Replicas of deleted blocks are left");
        });
    run.settle();
  }

  void markDeleted(int directory) {
    run.layout.filesIn(directory).flatMap(ImageLayout::blocksOf).forEach(tracker::markDeleted);
  }

  /** Loses one replica each of some blocks, which the DataNodes report at once. */
  void loseAndAwaitRepair(int count) throws Exception {
    Set<SimulatedDataNode> losers = new HashSet<>();
    run.layout
        .randomPermanentFiles(run.random)
        .distinct()
        .limit(count)
        .forEach(
            file -> {
              int block = file * ImageLayout.BLOCKS_PER_FILE;
              List<SimulatedDataNode> holders = run.dataNodes.holdersOf(block);
              SimulatedDataNode loser = holders.get(block % holders.size());
              loser.loseReplica(block);
              losers.add(loser);
            });
    losers.forEach(SimulatedDataNode::forceHeartbeats);
    Wait.require(
        "the lost replicas to be replaced",
        run.options.limit(),
        () -> tracker.lowRedundancyBlocks() == 0);
  }

  private record Damage(int lowRedundancy, int endangered) {}

  private Damage assessDamage() {
    tracker.watchCopies();
    return new Damage(tracker.lowRedundancyBlocks(), tracker.endangeredBlocks());
  }

  private void kill(String name, List<SimulatedDataNode> victims) throws Exception {
    run.dataNodes.kill(victims);
    Damage damage = assessDamage();
    Thread.sleep((NameNodes.QUICK_DEATH_SECONDS - 2) * 1_000L);
    Wait.require(
        "the verdict",
        run.options.limit(),
        () ->
            Stream.of(run.client().getDatanodeReport(DatanodeReportType.DEAD))
                .anyMatch(
                    node ->
                        victims.stream()
                            .anyMatch(
                                victim ->
                                    victim.id().getDatanodeUuid().equals(node.getDatanodeUuid()))));
    // The first copy can come before the poll that sees the verdict.
    double firstCopyAt = tracker.copies().firstAt();
    double verdictAt = Double.isNaN(firstCopyAt) ? Wait.now() : firstCopyAt;
    run.withClients(name, () -> watchRepair(name, damage, verdictAt));
    run.settle();
  }

  private void watchRepair(String name, Damage damage, double verdictAt) throws Exception {
    Map<String, Double> reached = new HashMap<>();
    boolean done =
        Wait.until(
            run.options.limit(),
            () -> {
              int left = tracker.lowRedundancyBlocks();
              if (tracker.endangeredBlocks() == 0) {
                reached.putIfAbsent("safe", Wait.now() - verdictAt);
              }
              if (left <= damage.lowRedundancy() * TAIL_SHARE) {
                reached.putIfAbsent(
                    "rate", (damage.lowRedundancy() - left) / (Wait.now() - verdictAt));
              }
              return left == 0;
            });
    double seconds = Wait.now() - verdictAt;
    int repaired = damage.lowRedundancy() - tracker.lowRedundancyBlocks();
    ReplicaTracker.Copies copies = tracker.copies();
    run.record(name + ": until the first copy", Measurement.ofTime(copies.firstAt() - verdictAt));
    if (damage.endangered() > 0) {
      run.record(
          name + ": share of the first copies that go to blocks with one replica",
          ClusterRun.percent(copies.endangeredShare())
              .withRemark(Report.count(damage.endangered()) + " such blocks"));
      run.record(
          name + ": until no block has only one",
          Measurement.ofTime(reached.getOrDefault("safe", Double.NaN)));
    }
    run.record(
        name + ": blocks a second",
        Measurement.ofCount(reached.getOrDefault("rate", repaired / seconds))
            .withRemark(
                "%s of %s in %s"
                    .formatted(
                        Report.count(repaired),
                        Report.count(damage.lowRedundancy()),
                        Report.time(seconds))));
    checkState(done, "Blocks are still short of replicas");
  }

  private List<SimulatedDataNode> pick(int count) {
    List<SimulatedDataNode> nodes = new ArrayList<>(run.dataNodes.inService());
    Collections.shuffle(nodes, run.random);
    return nodes.subList(0, count);
  }
}
