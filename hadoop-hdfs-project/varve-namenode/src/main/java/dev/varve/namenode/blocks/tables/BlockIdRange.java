package dev.varve.namenode.blocks.tables;

import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;

/** The block ids from {@code first} to {@code last}, inclusive, on one storage of a DataNode. */
public record BlockIdRange(int storageIndex, long first, long last) {
  /** The keys that consist of the prefix and one of these ids. */
  KeyRange keysBelow(Key prefix, int limit) {
    return new KeyRange(prefix.add(first), prefix.add(last).successor(), limit);
  }
}
