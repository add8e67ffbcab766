package dev.varve.namenode.files;

import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;

/** The configured limits on a file's replication, block size and number of blocks. */
public final class FileLimits {
  private final int minReplication;
  private final int maxReplication;
  private final long minBlockSize;
  private final long maxBlocksPerFile;

  public FileLimits(Configuration conf) {
    minReplication =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_REPLICATION_MIN_KEY,
            DFSConfigKeys.DFS_NAMENODE_REPLICATION_MIN_DEFAULT);
    maxReplication =
        conf.getInt(
            DFSConfigKeys.DFS_REPLICATION_MAX_KEY, DFSConfigKeys.DFS_REPLICATION_MAX_DEFAULT);
    minBlockSize =
        Math.max(
            1,
            conf.getLongBytes(
                DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_KEY,
                DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_DEFAULT));
    maxBlocksPerFile =
        conf.getLong(
            DFSConfigKeys.DFS_NAMENODE_MAX_BLOCKS_PER_FILE_KEY,
            DFSConfigKeys.DFS_NAMENODE_MAX_BLOCKS_PER_FILE_DEFAULT);
  }

  public void checkReplication(String path, int replication) throws IOException {
    if (replication > maxReplication) {
      throw new IOException(
          "Requested replication factor of %d exceeds maximum of %d for %s"
              .formatted(replication, maxReplication, path));
    }
    if (replication < minReplication) {
      throw new IOException(
          "Requested replication factor of %d is less than the required minimum of %d for %s"
              .formatted(replication, minReplication, path));
    }
  }

  public void checkBlockSize(long size) throws IOException {
    if (size < minBlockSize) {
      throw new IOException(
          "Specified block size %d is less than configured minimum value %s=%d"
              .formatted(size, DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_KEY, minBlockSize));
    }
  }

  public void checkBlockCount(ResolvedInode file, long count) throws IOException {
    if (count > maxBlocksPerFile) {
      throw new IOException(
          "File %s has reached the limit on maximum number of blocks (%s): %d"
              .formatted(
                  file.path(),
                  DFSConfigKeys.DFS_NAMENODE_MAX_BLOCKS_PER_FILE_KEY,
                  maxBlocksPerFile));
    }
  }
}
