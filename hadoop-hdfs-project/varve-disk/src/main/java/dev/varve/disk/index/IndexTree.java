package dev.varve.disk.index;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.format.Superblock;
import dev.varve.disk.store.LogReader;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;

/** Reads the stored index, under any root, through a cache of bounded size. */
public final class IndexTree {
  /** What the cache spends on an entry besides the block's bytes. */
  private static final int ENTRY_OVERHEAD = 200;

  private final Superblock superblock;
  private final LogReader log;
  private final Cache<Pointer, IndexBlock> cache;

  public IndexTree(Superblock superblock, LogReader log, long cacheBytes) {
    this.superblock = superblock;
    this.log = log;
    this.cache =
        CacheBuilder.newBuilder()
            .maximumWeight(cacheBytes)
            .<Pointer, IndexBlock>weigher((pointer, block) -> block.length() + ENTRY_OVERHEAD)
            .build();
  }

  public Superblock superblock() {
    return superblock;
  }

  public IndexBlock readBlock(Pointer pointer, int level) throws IOException {
    if (pointer.isEmpty()) {
      return IndexBlock.empty(level, superblock.pageSize());
    }
    IndexBlock block = cache.getIfPresent(pointer);
    if (block == null) {
      ByteBuffer bytes = ByteBuffer.allocate(pointer.length());
      log.readVerified(List.of(pointer), bytes);
      block = new IndexBlock(bytes, level, superblock.pageSize());
      cache.put(pointer, block);
    }
    return block;
  }

  void replaceInCache(Pointer old, Pointer pointer, IndexBlock block) {
    cache.invalidate(old);
    cache.put(pointer, block);
  }

  /** The leaf that a page belongs in. */
  IndexBlock readLeaf(Pointer root, long page) throws IOException {
    Pointer pointer = root;
    for (int level = superblock.rootLevel(); level > 0; level--) {
      pointer = readBlock(pointer, level).get(slotOf(page, level));
    }
    return readBlock(pointer, 0);
  }

  /**
   * If {@code page} is in an empty subtree, returns the first page after that subtree, and
   * otherwise {@code page}.
   */
  long skipHoles(Pointer root, long page) throws IOException {
    Pointer pointer = root;
    int level = superblock.rootLevel();
    for (; level >= 0 && !pointer.isEmpty(); level--) {
      pointer = readBlock(pointer, level).get(slotOf(page, level));
    }
    long span = IndexBlock.pagesPerSlot(level + 1);
    return pointer.isEmpty() ? (page / span + 1) * span : page;
  }

  static int slotOf(long page, int level) {
    return (int) (page / IndexBlock.pagesPerSlot(level) % IndexBlock.SLOTS);
  }
}
