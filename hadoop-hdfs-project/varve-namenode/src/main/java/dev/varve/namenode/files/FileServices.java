package dev.varve.namenode.files;

import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.Namespaces;
import java.time.Clock;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;

/** The parts that work on files, wired together once for each NameNode. */
public record FileServices(
    Blocks blocks,
    FileLimits limits,
    Locations locations,
    PartialChunks partialChunks,
    OpenFiles openFiles,
    OpenFileIndexer indexer,
    Leases leases,
    BlockWriting writing,
    Reshaping reshaping,
    Concatenation concatenation,
    Graveyard graveyard) {
  public static FileServices create(
      Configuration conf, Namespaces namespaces, Jobs jobs, Blocks blocks, Clock clock) {
    FileLimits limits = new FileLimits(conf);
    OpenFiles openFiles = new OpenFiles(blocks, clock);
    Reshaping reshaping = new Reshaping(jobs);
    OpenFileIndexer indexer = new OpenFileIndexer(jobs);
    Graveyard graveyard = new Graveyard(jobs, openFiles, indexer);
    Concatenation concatenation = new Concatenation(jobs, graveyard);

    return new FileServices(
        blocks,
        limits,
        new Locations(blocks),
        new PartialChunks(
            namespaces,
            blocks,
            conf.getInt(
                DFSConfigKeys.DFS_BYTES_PER_CHECKSUM_KEY,
                DFSConfigKeys.DFS_BYTES_PER_CHECKSUM_DEFAULT)),
        openFiles,
        indexer,
        new Leases(conf, namespaces, blocks, openFiles, clock),
        new BlockWriting(blocks, openFiles, limits),
        reshaping,
        concatenation,
        graveyard);
  }
}
