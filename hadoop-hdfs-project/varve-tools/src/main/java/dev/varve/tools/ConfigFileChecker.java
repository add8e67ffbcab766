package dev.varve.tools;

import com.google.common.base.Throwables;
import java.io.IOException;
import java.net.URL;
import java.util.List;
import org.apache.hadoop.conf.Configuration;

/**
 * Parses configuration files before Hadoop does, because Hadoop's stack trace does not always name
 * the broken file.
 */
final class ConfigFileChecker {
  private ConfigFileChecker() {}

  /** Checks the files in the configuration directory, and returns whether there are any. */
  static boolean checkSiteFiles() throws IOException {
    boolean found = false;
    for (String name : List.of("core-site.xml", "hdfs-site.xml")) {
      URL file = ClassLoader.getSystemResource(name);
      if (file != null) {
        check(file);
        found = true;
      }
    }
    return found;
  }

  static void check(URL file) throws IOException {
    Configuration alone = new Configuration(false);
    alone.addResource(file);
    try {
      Logging.runWithoutLogging(alone::size);
    } catch (RuntimeException e) {
      throw new IOException(
          "Cannot read " + file + ": " + Throwables.getRootCause(e).getMessage(), e);
    }
  }
}
