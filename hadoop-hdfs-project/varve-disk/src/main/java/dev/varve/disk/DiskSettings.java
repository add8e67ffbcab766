package dev.varve.disk;

import static com.google.common.base.Preconditions.checkArgument;

import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.util.StringUtils.TraditionalBinaryPrefix;

/** The {@code dfs.varve.disk.*} settings, which docs/settings.md describes. */
record DiskSettings(long indexCacheBytes, boolean cleanAutomatically) {
  static final String INDEX_CACHE_KEY = "dfs.varve.disk.index.cache";
  static final String AUTO_CLEAN_KEY = "dfs.varve.disk.clean.auto";
  private static final long MIN_CACHE_BYTES = 64 << 10;

  static DiskSettings of(Configuration conf) {
    String cache = conf.getTrimmed(INDEX_CACHE_KEY, "64m");
    long cacheBytes;
    try {
      cacheBytes = cache.isEmpty() ? 0 : TraditionalBinaryPrefix.string2long(cache);
    } catch (IllegalArgumentException e) {
      throw new IllegalArgumentException(
          INDEX_CACHE_KEY + " must be a size such as 64m, not " + cache, e);
    }
    checkArgument(
        cacheBytes >= MIN_CACHE_BYTES, "%s must be at least 64k, not %s", INDEX_CACHE_KEY, cache);
    String clean = conf.getTrimmed(AUTO_CLEAN_KEY, "true");
    checkArgument(
        clean.matches("(?i)true|false"), "%s must be true or false, not %s", AUTO_CLEAN_KEY, clean);
    return new DiskSettings(cacheBytes, Boolean.parseBoolean(clean));
  }
}
