package dev.varve.namenode.namespace;

import dev.varve.dal.Key;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * This NameNode's guesses, which let a whole path be fetched in one round trip. Every use checks
 * them against the rows, so forgetting them all is a harmless way to stay bounded.
 */
final class Hints {
  private static final int MOST = 100_000;

  private final Map<Key, Long> directoryIds = new ConcurrentHashMap<>();
  private final Set<Long> movedFiles = ConcurrentHashMap.newKeySet();
  private final IndexHints forIndex = new IndexHints();

  IndexHints forIndex() {
    return forIndex;
  }

  /** The directory that an entry held when it was last seen. */
  @Nullable Long directoryAt(Key entry) {
    return directoryIds.get(entry);
  }

  void learn(Key entry, @Nullable Inode inode) {
    if (inode == null || inode.getType() != InodeType.DIRECTORY) {
      directoryIds.remove(entry);
    } else if (!Objects.equals(directoryIds.get(entry), inode.getId())) {
      if (directoryIds.size() >= MOST) {
        directoryIds.clear();
      }
      directoryIds.put(entry, inode.getId());
    }
  }

  /** Whether the file has been missed at the path by which its writer knows it. */
  boolean hasMoved(long file) {
    return movedFiles.contains(file);
  }

  void learnMoved(long file) {
    if (movedFiles.size() >= MOST) {
      movedFiles.clear();
    }
    movedFiles.add(file);
  }
}
