package dev.varve.dal.postgres;

import dev.varve.dal.StoreFactory;
import java.io.IOException;
import java.io.StringWriter;
import org.apache.hadoop.conf.Configuration;
import org.apache.log4j.Level;
import org.apache.log4j.Logger;
import org.apache.log4j.SimpleLayout;
import org.apache.log4j.WriterAppender;

/** Collects the warnings that opening a store logs. */
final class StartupWarnings {
  private StartupWarnings() {}

  static String of(String url, Configuration conf) throws IOException {
    StringWriter log = new StringWriter();
    WriterAppender appender = new WriterAppender(new SimpleLayout(), log);
    appender.setThreshold(Level.WARN);
    Logger logger = Logger.getLogger(StartupChecks.class);
    logger.addAppender(appender);
    try {
      StoreFactory.openOrCreate(url, conf).close();
    } finally {
      logger.removeAppender(appender);
    }
    return log.toString();
  }
}
