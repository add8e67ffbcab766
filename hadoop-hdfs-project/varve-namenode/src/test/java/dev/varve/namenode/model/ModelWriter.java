package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import java.io.IOException;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;

/**
 * Writes one file as the stock client would, and keeps the model's content at the length last
 * reported.
 */
final class ModelWriter {
  static final int BLOCK_SIZE = 8;

  final ModelInode file;

  private final SimulatedCluster cluster;
  private final BlockContents contents;
  private final String openedAs;
  private final String client;
  private LocatedBlock block;
  private String written;

  ModelWriter(
      SimulatedCluster cluster,
      BlockContents contents,
      ModelInode file,
      String client,
      LocatedBlock last)
      throws IOException {
    this.cluster = cluster;
    this.contents = contents;
    this.file = file;
    this.openedAs = file.path();
    this.client = client;
    this.written = file.content;
    this.block = last;
    if (last != null) {
      ExtendedBlock old = new ExtendedBlock(last.getBlock());
      last.getBlock()
          .setGenerationStamp(
              cluster.files().updateBlockForPipeline(old, client).getBlock().getGenerationStamp());
      cluster
          .files()
          .updatePipeline(client, old, last.getBlock(), last.getLocations(), last.getStorageIDs());
      cluster.dataNodes().flush(last, last.getBlockSize());
    }
  }

  void write(String bytes) throws IOException {
    for (char next : bytes.toCharArray()) {
      if (block == null || block.getBlockSize() == BLOCK_SIZE) {
        block = cluster.files().addBlock(openedAs, client, last(), null, file.id, null, null);
        file.content = written;
      }
      contents.append(block.getBlock(), String.valueOf(next));
      cluster.dataNodes().flush(block, block.getBlockSize());
      written += next;
    }
  }

  void sync() throws IOException {
    cluster.files().fsync(openedAs, file.id, client, block == null ? -1 : block.getBlockSize());
    file.content = written;
  }

  /** A snapshot that contains the file makes all that was flushed a part of it. */
  void captured() {
    file.content = written;
  }

  void close() throws IOException {
    assertThat(cluster.files().complete(openedAs, client, last(), file.id)).isTrue();
    file.content = written;
  }

  /** Stops writing, and has its lease recovered with all that it has flushed. */
  void abandonFile() throws IOException {
    if (!cluster.files().recoverLease(file.path(), "another")) {
      cluster.settleBlocks();
    }
    assertThat(cluster.files().isFileClosed(file.path())).isTrue();
    file.content = written;
  }

  private ExtendedBlock last() {
    return block == null ? null : cluster.dataNodes().write(block, block.getBlockSize());
  }
}
