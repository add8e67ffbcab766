package dev.varve.dal.rocksdb;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.ToLongBiFunction;
import org.jspecify.annotations.Nullable;

/**
 * A size-bounded map that approximates LRU with a young and an old generation. When the young
 * generation is full it replaces the old one, so a hit in it costs one lookup and no bookkeeping.
 * {@link #young} needs no lock; the caller must synchronize all other calls.
 */
final class GenerationalCache<K, V> {
  private final long maxGenerationBytes;
  private final ToLongBiFunction<K, V> size;
  private volatile Map<K, V> young = new ConcurrentHashMap<>();
  private Map<K, V> old = new ConcurrentHashMap<>();
  private long youngBytes;

  GenerationalCache(long bytes, ToLongBiFunction<K, V> size) {
    this.maxGenerationBytes = bytes / 2;
    this.size = size;
  }

  @Nullable V young(K key) {
    return young.get(key);
  }

  /** Looks in both generations, and moves an old entry to the young generation. */
  @Nullable V get(K key) {
    V value = young.get(key);
    if (value == null) {
      value = old.remove(key);
      if (value != null) {
        put(key, value);
      }
    }
    return value;
  }

  void put(K key, V value) {
    V replaced = young.put(key, value);
    addYoungBytes(
        size.applyAsLong(key, value) - (replaced == null ? 0 : size.applyAsLong(key, replaced)));
  }

  /** Updates the key's entry if it is young, and drops it if it is old. Never adds an entry. */
  void updateIfPresent(K key, V value) {
    if (young.containsKey(key)) {
      put(key, value);
    } else {
      old.remove(key);
    }
  }

  void clear() {
    rotate();
    rotate();
  }

  private void addYoungBytes(long bytes) {
    youngBytes += bytes;
    if (youngBytes > maxGenerationBytes) {
      rotate();
    }
  }

  private void rotate() {
    old = young;
    young = new ConcurrentHashMap<>(old.size());
    youngBytes = 0;
  }
}
