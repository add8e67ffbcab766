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
final class Faults {
  interface Fault {
    void strike(Random random, Duration length) throws Exception;
  }

  /**
   * Longer than a NameNode lease, a client's RPC timeout, and the time after which a DataNode
   * counts as dead.
   */
  private static final Duration LONGEST = Duration.ofSeconds(15);

  private static final Duration SHORTEST = Duration.ofSeconds(3);

  private final SortedMap<String, Fault> kinds = new TreeMap<>();
  private final Deque<String> deck = new ArrayDeque<>();
  private final Random random;
  private int struck;

  Faults(ProcessCluster cluster, SoakStore store, Random random) {
    this.random = random;
    int dataNodes = cluster.dataDirectories().size();
    kinds.putAll(store.faults());
    kinds.put(
        "kill a NameNode",
        (dice, length) -> {
          int victim = dice.nextInt(cluster.size());
          cluster.nameNode(victim).kill();
          Thread.sleep(length.toMillis() / 2);
          cluster.launchNameNode(victim);
          cluster.nameNode(victim).awaitReady();
        });
    kinds.put(
        "kill a DataNode",
        (dice, length) -> {
          int victim = dice.nextInt(dataNodes);
          cluster.dataNode(victim).kill();
          Thread.sleep(length.toMillis());
          cluster.launchDataNode(victim);
        });
    kinds.put(
        "freeze a NameNode",
        (dice, length) -> freeze(cluster.nameNode(dice.nextInt(cluster.size())), length));
    kinds.put(
        "freeze a DataNode",
        (dice, length) -> freeze(cluster.dataNode(dice.nextInt(dataNodes)), length));
  }

  /**
   * Lets the clients work a little, and injects one fault. Every kind is used before any repeats.
   */
  void strikeNext(Duration timeLeft) throws Exception {
    if (deck.isEmpty()) {
      List<String> names = new ArrayList<>(kinds.keySet());
      Collections.shuffle(names, random);
      deck.addAll(names);
    }
    Thread.sleep(random.nextLong(500, 4000));
    String name = deck.remove();
    // Squared, so that most faults are short and the next finds the cluster still recovering.
    double share = Math.pow(random.nextDouble(), 2);
    long extra = (long) (share * LONGEST.minus(SHORTEST).toMillis());
    long millis = Math.min(SHORTEST.toMillis() + extra, timeLeft.toMillis());
    Soak.log("Fault %d: %s (%d ms)", ++struck, name, millis);
    kinds.get(name).strike(new Random(random.nextLong()), Duration.ofMillis(millis));
  }

  int struck() {
    return struck;
  }

  private static void freeze(Program victim, Duration length) throws Exception {
    victim.freeze();
    Thread.sleep(length.toMillis());
    victim.thaw();
  }
}
