package dev.varve.dal.rocksdb;

import java.util.List;
import org.rocksdb.AbstractNativeReference;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.BloomFilter;
import org.rocksdb.CompressionType;
import org.rocksdb.IndexType;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;

/** How RocksDB is tuned. None of it is needed to read a store's files. */
final class RocksOptions {
  private static final int DEFAULT_CACHE_SHARDS = -1;

  /**
   * The share of the cache for indexes, filters and blocks that were read twice. Blocks that were
   * read once, as by a long scan, cannot push those out.
   */
  private static final double HIGH_PRIORITY_SHARE = 0.75;

  private RocksOptions() {}

  /** Adds to {@code resources} what must be closed after the database, the options included. */
  static Options create(long memory, List<AbstractNativeReference> resources) {
    LRUCache cache =
        new LRUCache(
            memory / 2,
            DEFAULT_CACHE_SHARDS,
            /* strictCapacityLimit= */ false,
            HIGH_PRIORITY_SHARE);
    BloomFilter filter = new BloomFilter(10);

    Options options =
        new Options()
            .setCreateIfMissing(true)
            .setWriteBufferSize(memory / 8)
            .setMaxWriteBufferNumber(4)
            .setDisableAutoCompactions(true)
            // Otherwise a WAL sync may wait for everything that a compaction has written.
            .setBytesPerSync(1 << 20)
            .setMemtablePrefixBloomSizeRatio(0.05)
            .setMemtableWholeKeyFiltering(true)
            .setCompressionType(CompressionType.LZ4_COMPRESSION)
            // Spinning for the write queue takes CPU from the RPC handlers.
            .setEnableWriteThreadAdaptiveYield(false)
            .setAllowConcurrentMemtableWrite(false)
            .setKeepLogFileNum(4)
            .setMaxLogFileSize(16L << 20)
            .setTableFormatConfig(
                new BlockBasedTableConfig()
                    .setBlockCache(cache)
                    .setFilterPolicy(filter)
                    .setCacheIndexAndFilterBlocks(true)
                    .setCacheIndexAndFilterBlocksWithHighPriority(true)
                    // A file's whole filter or index can be larger than a shard of the cache.
                    .setIndexType(IndexType.kTwoLevelIndexSearch)
                    .setPartitionFilters(true)
                    .setPinTopLevelIndexAndFilter(true)
                    .setPinL0FilterAndIndexBlocksInCache(true));

    resources.addAll(List.of(options, filter, cache));
    return options;
  }
}
