package dev.varve.tools;

import dev.varve.namenode.DocumentedSettings;
import java.io.Closeable;
import java.io.IOException;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What the commands that run until they are stopped have in common. */
final class Daemon {
  private static final Logger LOG = LoggerFactory.getLogger(Daemon.class);

  private Daemon() {}

  /** Adds the command line's settings, checks the files, and warns of misspelt keys. */
  static void applySettings(Configuration conf, Map<String, String> given) throws IOException {
    SettingsFiles.checkSiteFiles();
    given.forEach((key, value) -> conf.set(key, value, "the command line"));
    DocumentedSettings.warnings(conf).forEach(LOG::warn);
  }

  /** Says that the server is ready, and closes it on SIGTERM or Ctrl-C. Never returns. */
  static void serve(Closeable server, String announcement) throws InterruptedException {
    Runtime.getRuntime().addShutdownHook(new Thread(() -> stop(server), "Stop"));
    System.out.println(announcement);
    Thread.currentThread().join();
  }

  private static void stop(Closeable server) {
    try {
      server.close();
      System.out.println("Stopped");
    } catch (IOException e) {
      LOG.warn("Stopped without handing over; the others take over when the lease ends", e);
    }
  }
}
