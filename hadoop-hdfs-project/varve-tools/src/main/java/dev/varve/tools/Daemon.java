package dev.varve.tools;

import dev.varve.namenode.settings.DocumentedSettings;
import java.io.Closeable;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.service.launcher.IrqHandler;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Start-up and shutdown for {@code hdfs local} and {@code hdfs namenode}. */
final class Daemon {
  private static final Logger LOG = LoggerFactory.getLogger(Daemon.class);

  /**
   * By the shell's convention, a process that a signal ends exits with this plus the signal's
   * number.
   */
  private static final int SIGNAL_EXIT_BASE = 128;

  private Daemon() {}

  /**
   * Checks that the site files parse, applies the {@code -D} settings, and warns of keys that have
   * no effect in Varve.
   */
  static void applySettings(Configuration conf, Map<String, String> given) throws IOException {
    ConfigFileChecker.checkSiteFiles();
    given.forEach((key, value) -> conf.set(key, value, "the command line"));
    DocumentedSettings.warnings(conf).forEach(LOG::warn);
  }

  /**
   * Prints the message, then closes the server on SIGTERM, SIGHUP or Ctrl-C. Never returns. A
   * shutdown hook would run too late: a DataNode cannot stop cleanly once the JVM has begun to
   * exit.
   */
  static void runUntilSignal(Closeable server, String readyMessage) throws InterruptedException {
    BlockingQueue<Integer> signals = new ArrayBlockingQueue<>(1);
    for (String name : List.of("TERM", "INT", "HUP")) {
      try {
        new IrqHandler(name, signal -> signals.offer(signal.getNumber())).bind();
      } catch (IllegalArgumentException e) {
        LOG.warn("SIG{} will end this process without a handover: {}", name, e.getMessage());
      }
    }
    System.out.println(readyMessage);
    int signal = signals.take();
    stop(server);
    System.exit(SIGNAL_EXIT_BASE + signal);
  }

  private static void stop(Closeable server) {
    try {
      server.close();
      System.out.println("Stopped");
    } catch (IOException | RuntimeException e) {
      LOG.warn("Stopped without handing over; the others take over when the lease ends", e);
    }
  }
}
