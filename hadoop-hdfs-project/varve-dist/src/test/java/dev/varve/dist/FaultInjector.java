package dev.varve.dist;

import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Deque;
import java.util.List;
import java.util.Random;
import java.util.SortedMap;
import java.util.TreeMap;

/**
 * Injects faults into a cluster, in an order that the seed decides. Each fault is undone before the
 * next.
 */
final class FaultInjector {
  interface Fault {
    void inject(Random random, Duration length) throws Exception;
  }

  /**
   * Longer than a NameNode lease, a client's RPC timeout, and the time after which a DataNode
   * counts as dead.
   */
  private static final Duration MAX_DURATION = Duration.ofSeconds(15);

  private static final Duration MIN_DURATION = Duration.ofSeconds(3);

  private final SortedMap<String, Fault> kinds = new TreeMap<>();
  private final Deque<String> upcoming = new ArrayDeque<>();
  private final Random random;
  private int injected;

  FaultInjector(ProcessCluster cluster, SoakStore store, Random random) {
    this.random = random;
    int dataNodes = cluster.dataDirectories().size();
    kinds.putAll(store.faults());
    kinds.put(
        "kill a NameNode",
        (faultRandom, length) -> {
          int victim = faultRandom.nextInt(cluster.size());
          cluster.nameNode(victim).kill();
          Thread.sleep(length.toMillis() / 2);
          cluster.launchNameNode(victim);
          cluster.nameNode(victim).awaitReady();
        });
    kinds.put(
        "kill a DataNode",
        (faultRandom, length) -> {
          int victim = faultRandom.nextInt(dataNodes);
          cluster.dataNode(victim).kill();
          Thread.sleep(length.toMillis());
          cluster.launchDataNode(victim);
        });
    kinds.put(
        "freeze a NameNode",
        (faultRandom, length) ->
            suspend(cluster.nameNode(faultRandom.nextInt(cluster.size())), length));
    kinds.put(
        "freeze a DataNode",
        (faultRandom, length) -> suspend(cluster.dataNode(faultRandom.nextInt(dataNodes)), length));
  }

  /**
   * Lets the clients work a little, and injects one fault. Every kind is used before any repeats.
   */
  void injectNext(Duration timeLeft) throws Exception {
    if (upcoming.isEmpty()) {
      List<String> names = new ArrayList<>(kinds.keySet());
      Collections.shuffle(names, random);
      upcoming.addAll(names);
    }
    Thread.sleep(random.nextLong(500, 4000));
    String name = upcoming.remove();
    // Squared, so that most faults are short and the next finds the cluster still recovering.
    double share = Math.pow(random.nextDouble(), 2);
    long extra = (long) (share * MAX_DURATION.minus(MIN_DURATION).toMillis());
    long millis = Math.min(MIN_DURATION.toMillis() + extra, timeLeft.toMillis());
    Soak.log("Fault %d: %s (%d ms)", ++injected, name, millis);
    kinds.get(name).inject(new Random(random.nextLong()), Duration.ofMillis(millis));
  }

  int injected() {
    return injected;
  }

  private static void suspend(ChildProcess victim, Duration length) throws Exception {
    victim.suspend();
    Thread.sleep(length.toMillis());
    victim.resume();
  }
}
