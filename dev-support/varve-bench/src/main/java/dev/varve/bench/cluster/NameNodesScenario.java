package dev.varve.bench.cluster;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.Iterables;
import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.PrimitiveIterator;
import java.util.stream.Collectors;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;

/** Adds a second and a third NameNode to Varve, kills the first, and watches who does the work. */
final class NameNodesScenario {
  private static final int MAX_LOST_REPLICAS = 3_000;
  private static final int OPEN_FILES = 20;
  private static final Duration REBALANCE_LIMIT = Duration.ofMinutes(1);

  private final ClusterRun run;
  private final RepairScenarios repairs;
  private final PrimitiveIterator.OfInt directories;

  NameNodesScenario(ClusterRun run) {
    this.run = run;
    repairs = new RepairScenarios(run);
    directories = run.layout.directoriesIn(0).iterator();
  }

  void measure() throws Exception {
    try {
      for (int index = 1; index < NameNodes.MAX_COUNT; index++) {
        NameNodeProcess added = run.nameNodes.start(index, run.options.limit());
        run.dataNodes.connect(added);
        awaitFollowers(added);
        measureShares((index + 1) + " NameNodes");
      }
      killFirst();
      measureShares("The 2 NameNodes left");
    } finally {
      // The other scenarios expect one NameNode.
      for (NameNodeProcess extra : Iterables.skip(run.nameNodes.all(), 1)) {
        run.nameNodes.detach(extra);
        run.dataNodes.alive().forEach(node -> node.disconnect(extra));
        extra.stop();
      }
    }
    NameNodeProcess last = run.nameNodes.first();
    Wait.require(
        "all DataNodes to follow the last NameNode",
        run.options.limit(),
        () -> followers(last).size() == run.dataNodes.alive().size());
    measureShares("The last NameNode");
    run.warmUpClients();
  }

  /** Waits a while for the NameNode to take DataNodes over. How many it has is reported later. */
  private void awaitFollowers(NameNodeProcess nameNode) throws Exception {
    double fairShare = (double) run.dataNodes.alive().size() / run.nameNodes.all().size();
    Wait.until(REBALANCE_LIMIT, () -> followers(nameNode).size() >= fairShare * 2 / 3);
    Wait.require(
        "the new NameNode's first DataNode",
        run.options.limit(),
        () -> !followers(nameNode).isEmpty());
  }

  private void measureShares(String name) throws Exception {
    List<double[]> before = workDone();
    int directory = directories.nextInt();
    repairs.markDeleted(directory);
    checkState(run.client().delete(ImageLayout.directoryPath(directory), true));
    repairs.loseAndAwaitRepair(Math.min(MAX_LOST_REPLICAS, run.layout.files() / 10));
    Wait.require("the deletions", run.options.limit(), () -> run.tracker.replicasToDelete() == 0);
    run.settle();
    List<double[]> after = workDone();
    run.record(
        name + ": shares of DataNodes",
        shares(run.nameNodes.all().stream().mapToDouble(nameNode -> followers(nameNode).size())));
    List<String> kinds = List.of("repair", "deletion");
    for (String kind : kinds) {
      int column = kinds.indexOf(kind);
      run.record(
          name + ": shares of " + kind,
          shares(
              IntStream.range(0, after.size())
                  .mapToDouble(i -> after.get(i)[column] - before.get(i)[column])));
    }
  }

  /** Kills the leader. Closing files that have lost their writer shows that commands are obeyed. */
  private void killFirst() throws Exception {
    String name = "One of 3 NameNodes is killed";
    NameNodeProcess victim = run.nameNodes.first();
    run.nameNodes.detach(victim);
    try (ClientLoad writer = new ClientLoad(run.nameNodes, run.dataNodes)) {
      run.warmUpClients();
      List<String> open = new ArrayList<>();
      for (int i = 0; i < OPEN_FILES; i++) {
        open.add(writer.beginFile().path());
      }
      run.withClients(
          name,
          () -> {
            List<SimulatedDataNode> orphans = followers(victim);
            List<NameNodeProcess> others = run.nameNodes.all();
            double start = Wait.now();
            victim.jvm().kill();
            for (String path : open) {
              run.client().recoverLease(path, "another client");
            }
            Wait.require(
                "the DataNodes to follow another NameNode",
                run.options.limit(),
                () -> orphans.stream().allMatch(node -> others.stream().anyMatch(node::follows)));
            run.record(
                name + ": until its DataNodes follow another",
                Measurement.ofTime(Wait.now() - start).withRemark(orphans.size() + " DataNodes"));
            for (String path : open) {
              Wait.require(
                  "the recovery of " + path,
                  run.options.limit(),
                  () -> run.client().isFileClosed(path));
            }
            run.record(
                name + ": until " + OPEN_FILES + " lease recoveries have ended",
                Measurement.ofTime(Wait.now() - start));
          });
    } finally {
      run.dataNodes.alive().forEach(node -> node.disconnect(victim));
      victim.stop();
    }
  }

  private List<SimulatedDataNode> followers(NameNodeProcess nameNode) {
    return run.dataNodes.alive().stream().filter(node -> node.follows(nameNode)).toList();
  }

  private List<double[]> workDone() throws Exception {
    List<double[]> counters = new ArrayList<>();
    for (NameNodeProcess nameNode : run.nameNodes.all()) {
      counters.add(nameNode.metrics("BlocksScheduledForReconstruction", "BlocksRemoved"));
    }
    return counters;
  }

  private static Measurement shares(DoubleStream amounts) {
    double[] each = amounts.toArray();
    double total = DoubleStream.of(each).sum();
    return Measurement.ofText(
        Double.isNaN(total)
            ? "n/a"
            : DoubleStream.of(each)
                .mapToObj(amount -> Math.round(100 * amount / total) + "%")
                .collect(Collectors.joining(", ", "", " of " + Report.count(total))));
  }
}
