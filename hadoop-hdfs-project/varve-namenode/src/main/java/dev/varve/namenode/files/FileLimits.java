package dev.varve.namenode.files;

import dev.varve.namenode.namespace.Node;
import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;

/** The configured limits on a file's replication, block size and number of blocks. */
public final class FileLimits {
  private final int leastReplication;
  private final int mostReplication;
  private final long smallestBlock;
  private final long mostBlocks;

  public FileLimits(Configuration conf) {
    leastReplication =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_REPLICATION_MIN_KEY,
            DFSConfigKeys.DFS_NAMENODE_REPLICATION_MIN_DEFAULT);
    mostReplication =
        conf.getInt(
            DFSConfigKeys.DFS_REPLICATION_MAX_KEY, DFSConfigKeys.DFS_REPLICATION_MAX_DEFAULT);
    smallestBlock =
        Math.max(
            1,
            conf.getLongBytes(
                DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_KEY,
                DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_DEFAULT));
    mostBlocks =
        conf.getLong(
            DFSConfigKeys.DFS_NAMENODE_MAX_BLOCKS_PER_FILE_KEY,
            DFSConfigKeys.DFS_NAMENODE_MAX_BLOCKS_PER_FILE_DEFAULT);
  }

  public void checkReplication(String path, int replication) throws IOException {
    if (replication > mostReplication) {
      throw new IOException(
          "Requested replication factor of %d exceeds maximum of %d for %s"
              .formatted(replication, mostReplication, path));
    }
    if (replication < leastReplication) {
      throw new IOException(
          "Requested replication factor of %d is less than the required minimum of %d for %s"
              .formatted(replication, leastReplication, path));
    }
  }

  public void checkBlockSize(long size) throws IOException {
    if (size < smallestBlock) {
      throw new IOException(
          "Specified block size %d is less than configured minimum value %s=%d"
              .formatted(size, DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_KEY, smallestBlock));
    }
  }

  public void checkBlockCount(Node file, long count) throws IOException {
    if (count > mostBlocks) {
      throw new IOException(
          "File %s has reached the limit on maximum number of blocks (%s): %d"
              .formatted(
                  file.path(), DFSConfigKeys.DFS_NAMENODE_MAX_BLOCKS_PER_FILE_KEY, mostBlocks));
    }
  }
}
