package dev.varve.dist;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNullElse;

import com.google.common.base.Stopwatch;
import com.google.common.base.Throwables;
import com.google.common.collect.ImmutableMap;
import com.google.common.io.Closer;
import com.google.common.primitives.Ints;
import com.google.errorprone.annotations.FormatMethod;
import dev.varve.client.SnapshotAdmin;
import java.time.Duration;
import java.time.LocalTime;
import java.time.ZoneId;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.io.IOUtils;

/** The fault run behind {@code dev-support/soak}; docs/reliability.md describes it. */
public final class Soak {
  static final int REPLICATION = 2;

  private static final String USAGE =
      """
      Usage: dev-support/soak [OPTION VALUE]...
        --store    rocksdb (the default), postgresql, or the URL of an empty store
        --restart  a shell command that restarts the database behind that URL
        --seconds  how long the faults go on (300)
        --clients  how many clients write (4)
        --seed     repeats the choices of an earlier run""";

  /**
   * Shortens timeouts to seconds, so that a short run sees dead DataNodes, re-replication and full
   * block reports.
   */
  private static final Map<String, String> SETTINGS =
      ImmutableMap.<String, String>builder()
          .put("dfs.replication", Integer.toString(REPLICATION))
          .put("dfs.heartbeat.interval", "400ms")
          .put("dfs.namenode.heartbeat.recheck-interval", "1500")
          .put("dfs.namenode.redundancy.interval.seconds", "1")
          .put("dfs.namenode.replication.max-streams", "20")
          .put("dfs.namenode.replication.work.multiplier.per.iteration", "20")
          .put("dfs.namenode.reconstruction.pending.timeout-sec", "10")
          .put("dfs.blockreport.intervalMsec", "30000")
          .put("dfs.client.socket-timeout", "4000")
          .put("dfs.client.write.exclude.nodes.cache.expiry.interval.millis", "3000")
          .put("dfs.client.retry.window.base", "300")
          .put("dfs.client.failover.sleep.max.millis", "1000")
          .put("dfs.client.failover.max.attempts", "60")
          .put("ipc.client.connect.max.retries", "1")
          .buildOrThrow();

  record Options(String store, String restartCommand, Duration length, int clients, long seed) {
    static Options parse(String... words) {
      checkArgument(words.length % 2 == 0, "Each option takes a value");
      Map<String, String> given = new HashMap<>();
      for (int i = 0; i < words.length; i += 2) {
        given.put(words[i], words[i + 1]);
      }
      Options options =
          new Options(
              requireNonNullElse(given.remove("--store"), "rocksdb"),
              requireNonNullElse(given.remove("--restart"), ""),
              Duration.ofSeconds(number(given, "--seconds", 300)),
              number(given, "--clients", 4),
              number(given, "--seed", new Random().nextInt(1, Integer.MAX_VALUE)));
      checkArgument(given.isEmpty(), "Unknown options: %s", given.keySet());
      boolean isUrl = options.store.contains(":");
      checkArgument(
          isUrl || Set.of("rocksdb", "postgresql").contains(options.store),
          "Unknown store: %s",
          options.store);
      checkArgument(isUrl || options.restartCommand.isEmpty(), "--restart needs a store's URL");
      return options;
    }

    private static int number(Map<String, String> given, String option, int otherwise) {
      Integer value =
          Ints.tryParse(requireNonNullElse(given.remove(option), Integer.toString(otherwise)));
      checkArgument(value != null && value > 0, "%s takes a positive number", option);
      return value;
    }
  }

  private Soak() {}

  public static void main(String[] words) {
    if (List.of(words).contains("--help")) {
      System.out.println(USAGE);
      return;
    }
    Options options;
    try {
      options = Options.parse(words);
    } catch (IllegalArgumentException e) {
      System.out.println(e.getMessage() + "\n" + USAGE);
      System.exit(2);
      return;
    }
    try {
      run(options);
      System.exit(0);
    } catch (Throwable e) {
      log("FAILED with seed %d: %s", options.seed(), Throwables.getStackTraceAsString(e));
      System.exit(1);
    }
  }

  static void run(Options options) throws Exception {
    log("Seed %d", options.seed());
    Random seeds = new Random(options.seed());
    Closer closer = Closer.create();
    // PostgreSQL would outlive a run that is interrupted.
    Runtime.getRuntime().addShutdownHook(new Thread(() -> IOUtils.closeStream(closer)));
    try (closer) {
      Terminal terminal = new Terminal(Soak.class);
      // The servers end before their database does.
      Closer database = closer.register(Closer.create());
      closer.register(terminal);
      SoakStore store = SoakStore.open(options, terminal, database);
      ProcessCluster cluster =
          closer.register(
              new ProcessCluster(
                  terminal, store.url(), store.isEmbedded() ? 1 : 2, REPLICATION + 1, SETTINGS));
      FaultInjector injector = new FaultInjector(cluster, store, new Random(seeds.nextLong()));
      SoakLoad load = closer.register(new SoakLoad(cluster, options.clients(), seeds));

      Stopwatch watch = Stopwatch.createStarted();
      for (Duration left = options.length();
          !left.isNegative();
          left = options.length().minus(watch.elapsed())) {
        injector.injectNext(left);
        load.requireNoFailures();
      }
      load.finish();
      log("%d faults; %s", injector.injected(), load.summary());

      cluster.awaitAllLive();
      DistributedFileSystem fs = cluster.startingAt(0);
      new SoakChecker(cluster, fs, closer.register(SnapshotAdmin.connect(fs))).check(load);
    }
    log("PASSED with seed %d", options.seed());
  }

  @FormatMethod
  static void log(String format, Object... values) {
    System.out.printf("%tT %s%n", LocalTime.now(ZoneId.systemDefault()), format.formatted(values));
  }
}
