package dev.varve.tools;

import java.io.IOException;
import java.net.URL;
import java.nio.file.Path;
import org.apache.log4j.Level;
import org.apache.log4j.LogManager;
import org.apache.log4j.PatternLayout;
import org.apache.log4j.RollingFileAppender;

/** Configures log4j so that log lines do not bury a command's own output. */
final class Logging {
  private static final String PATTERN = "%d{ISO8601} %p %c: %m%n";

  private Logging() {}

  /** Picks the built-in set-up, unless the operator has one. Call it before anything logs. */
  static void configure() {
    URL found = ClassLoader.getSystemResource("log4j.properties");
    if (found == null || !found.getProtocol().equals("file")) {
      System.getProperties().putIfAbsent("log4j.configuration", "dev/varve/tools/log4j.properties");
    }
    System.getProperties().putIfAbsent("hadoop.root.logger", "WARN,console");
  }

  /** Runs a step with logging off, for steps that log the same failure that they throw. */
  static void runWithoutLogging(Runnable step) {
    LogManager.getLoggerRepository().setThreshold(Level.OFF);
    try {
      step.run();
    } finally {
      removeLimit();
    }
  }

  /** Suppresses everything below WARN, so that a failed start prints just its cause. */
  static void limitToWarnings() {
    LogManager.getLoggerRepository().setThreshold(Level.WARN);
  }

  static void removeLimit() {
    LogManager.getLoggerRepository().setThreshold(Level.ALL);
  }

  /** Sends the log to a file of bounded size, and no longer to the terminal. */
  static void redirectTo(Path file) throws IOException {
    RollingFileAppender appender =
        new RollingFileAppender(new PatternLayout(PATTERN), file.toString());
    appender.setMaxFileSize("64MB");
    appender.setMaxBackupIndex(3);
    LogManager.getRootLogger().removeAllAppenders();
    LogManager.getRootLogger().addAppender(appender);
  }
}
