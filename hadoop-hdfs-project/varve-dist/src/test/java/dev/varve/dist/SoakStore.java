package dev.varve.dist;

import com.google.common.io.Closer;
import dev.varve.dal.postgres.PostgresProxy;
import dev.varve.dal.postgres.PostgresServer;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;

/** The store of a fault run, and the faults that can be injected into it, by name. */
record SoakStore(String url, Map<String, FaultInjector.Fault> faults) {
  private static final Duration BETWEEN_CUTS = Duration.ofMillis(150);

  /**
   * Texts that choose which database request is cut: any request, one that names a file, and two
   * kinds of commit, since the last two texts occur only in row values.
   */
  private static final List<String> TRIGGER_TEXTS = List.of("", "file", "supergroup", "DFSClient");

  /** Starts the store that the options name, if it is one that the run owns. */
  static SoakStore open(Soak.Options options, Terminal terminal, Closer closer) throws IOException {
    return switch (options.store()) {
      case "rocksdb" ->
          new SoakStore("rocksdb:" + terminal.home().resolveSibling("store"), Map.of());
      case "postgresql" -> postgresql(closer);
      default ->
          new SoakStore(
              options.store(),
              options.restartCommand().isEmpty()
                  ? Map.of()
                  : Map.of(
                      "restart the database",
                      (random, length) -> terminal.bash(options.restartCommand()).succeeds()));
    };
  }

  boolean isEmbedded() {
    return url.startsWith("rocksdb:");
  }

  private static SoakStore postgresql(Closer closer) throws IOException {
    PostgresServer server = closer.register(new PostgresServer());
    PostgresProxy proxy = closer.register(new PostgresProxy(server.newDatabase()));
    return new SoakStore(
        proxy.url(),
        Map.of(
            "restart the database",
                (random, length) -> {
                  server.stop();
                  Thread.sleep(length.toMillis() / 2);
                  server.start();
                },
            "cut requests to the database", cutting(proxy, PostgresProxy.Fault.LOST_REQUEST),
            "cut replies to commits", cutting(proxy, PostgresProxy.Fault.LOST_REPLY)));
  }

  private static FaultInjector.Fault cutting(PostgresProxy proxy, PostgresProxy.Fault cut) {
    return (random, length) -> {
      for (long i = length.dividedBy(BETWEEN_CUTS); i > 0; i--) {
        proxy.breakNext(cut, TRIGGER_TEXTS.get(random.nextInt(TRIGGER_TEXTS.size())));
        Thread.sleep(BETWEEN_CUTS.toMillis());
      }
    };
  }
}
