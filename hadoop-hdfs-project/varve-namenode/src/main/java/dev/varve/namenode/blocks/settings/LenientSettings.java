package dev.varve.namenode.blocks.settings;

import java.util.function.Supplier;
import org.apache.hadoop.conf.Configuration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads keys that the first release ignored. A bad value there did not stop that NameNode, so it
 * must not stop this one: it draws a warning, and the default applies.
 */
public final class LenientSettings {
  private static final Logger LOG = LoggerFactory.getLogger(LenientSettings.class);

  private final Configuration conf;

  public LenientSettings(Configuration conf) {
    this.conf = conf;
  }

  /** Whether the value is that of one of Hadoop's files of defaults, and so nobody's choice. */
  public static boolean comesFromDefaults(Configuration conf, String key) {
    String[] sources = conf.getPropertySources(key);
    return sources != null
        && sources.length > 0
        && sources[sources.length - 1].matches("[\\w-]+-default\\.xml");
  }

  public int getInt(String key, int fallback) {
    return parse(key, fallback, () -> conf.getInt(key, fallback));
  }

  public boolean getBoolean(String key, boolean fallback) {
    return parse(key, fallback, () -> conf.getBoolean(key, fallback));
  }

  private <T> T parse(String key, T fallback, Supplier<T> parser) {
    try {
      return parser.get();
    } catch (IllegalArgumentException e) {
      LOG.warn("{} has the bad value '{}', so {} is used", key, conf.get(key), fallback);
      return fallback;
    }
  }
}
