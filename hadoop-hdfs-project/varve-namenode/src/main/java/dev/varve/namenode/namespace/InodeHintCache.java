package dev.varve.namenode.namespace;

import dev.varve.dal.Key;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.undolog.ListingIndexHints;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * Caches the inode id of each directory that this NameNode has seen. With those ids the keys of all
 * entries on a path can be guessed, and fetched in one round trip. Every guess is checked against
 * the rows that come back, so a stale hint is harmless, and the cache is simply emptied when it is
 * full.
 */
final class InodeHintCache {
  private static final int MAX_ENTRIES = 100_000;

  private final Map<Key, Long> directoryIds = new ConcurrentHashMap<>();
  private final Set<Long> movedFiles = ConcurrentHashMap.newKeySet();
  private final ListingIndexHints indexHints = new ListingIndexHints();

  ListingIndexHints indexHints() {
    return indexHints;
  }

  /**
   * The id of the directory that the entry held when it was last read; null if that is not known.
   */
  @Nullable Long directoryAt(Key entry) {
    return directoryIds.get(entry);
  }

  void update(Key entry, @Nullable Inode inode) {
    if (inode == null || inode.getType() != InodeType.DIRECTORY) {
      directoryIds.remove(entry);
    } else if (!Objects.equals(directoryIds.get(entry), inode.getId())) {
      if (directoryIds.size() >= MAX_ENTRIES) {
        directoryIds.clear();
      }
      directoryIds.put(entry, inode.getId());
    }
  }

  /**
   * Whether an open file has been renamed since its writer opened it, and so has to be found by id.
   */
  boolean hasMoved(long file) {
    return movedFiles.contains(file);
  }

  void markMoved(long file) {
    if (movedFiles.size() >= MAX_ENTRIES) {
      movedFiles.clear();
    }
    movedFiles.add(file);
  }
}
