package dev.varve.namenode.files;

import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.namespace.NamespaceRunner;
import java.time.Clock;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;

/** The parts that work on files, wired together once for each NameNode. */
public record FileServices(
    BlockManager blockManager,
    FileLimits limits,
    BlockLocator blockLocator,
    PartialChunkCopier partialChunkCopier,
    OpenFileManager openFileManager,
    OpenFileIndexer openFileIndexer,
    LeaseManager leaseManager,
    LeaseMonitor leaseMonitor,
    WriteFileOps writeFileOps,
    ExtentUpdater extentUpdater,
    FileConcatenator concatenator,
    InodeDeleter inodeDeleter) {
  public static FileServices create(
      Configuration conf,
      NamespaceRunner namespaceRunner,
      JobLauncher jobs,
      BlockManager blockManager,
      Clock clock) {
    FileLimits limits = new FileLimits(conf);
    OpenFileManager openFileManager = new OpenFileManager(blockManager, clock);
    ExtentUpdater extentUpdater = new ExtentUpdater(jobs);
    OpenFileIndexer openFileIndexer = new OpenFileIndexer(jobs);
    InodeDeleter inodeDeleter = new InodeDeleter(jobs, openFileManager, openFileIndexer);
    FileConcatenator concatenator = new FileConcatenator(jobs, inodeDeleter);

    LeaseManager leaseManager =
        new LeaseManager(namespaceRunner, blockManager, openFileManager, clock);
    return new FileServices(
        blockManager,
        limits,
        new BlockLocator(blockManager),
        new PartialChunkCopier(
            namespaceRunner,
            blockManager,
            conf.getInt(
                DFSConfigKeys.DFS_BYTES_PER_CHECKSUM_KEY,
                DFSConfigKeys.DFS_BYTES_PER_CHECKSUM_DEFAULT)),
        openFileManager,
        openFileIndexer,
        leaseManager,
        new LeaseMonitor(conf, namespaceRunner, leaseManager, clock),
        new WriteFileOps(blockManager, openFileManager, limits),
        extentUpdater,
        concatenator,
        inodeDeleter);
  }
}
