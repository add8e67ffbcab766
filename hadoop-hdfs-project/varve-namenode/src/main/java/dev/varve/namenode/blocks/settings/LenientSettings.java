package dev.varve.namenode.blocks.settings;

import static com.google.common.base.Preconditions.checkArgument;

import java.util.function.Supplier;
import org.apache.hadoop.conf.Configuration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads keys that Varve's first release ignored. A bad value did not stop that release from
 * starting, so it must not stop this one: a warning is logged and the default is used.
 */
public final class LenientSettings {
  private static final Logger LOG = LoggerFactory.getLogger(LenientSettings.class);

  private final Configuration conf;

  public LenientSettings(Configuration conf) {
    this.conf = conf;
  }

  /**
   * Whether the key's value comes from one of Hadoop's default files, rather than from an operator.
   */
  public static boolean comesFromDefaults(Configuration conf, String key) {
    String[] sources = conf.getPropertySources(key);
    return sources != null
        && sources.length > 0
        && sources[sources.length - 1].matches("[\\w-]+-default\\.xml");
  }

  public int getInt(String key, int fallback) {
    return parse(key, fallback, () -> conf.getInt(key, fallback));
  }

  public int getAtLeast(String key, int fallback, int min) {
    return parse(
        key,
        fallback,
        () -> {
          int value = conf.getInt(key, fallback);
          checkArgument(value >= min);
          return value;
        });
  }

  /** Reads a number above 0 and up to 1. */
  public double getFraction(String key, double fallback) {
    return parse(
        key,
        fallback,
        () -> {
          double value = conf.getDouble(key, fallback);
          checkArgument(value > 0 && value <= 1);
          return value;
        });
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
