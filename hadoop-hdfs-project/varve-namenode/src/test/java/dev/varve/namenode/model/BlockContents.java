package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.HashMap;
import java.util.Map;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;

/** The bytes that DataNodes would hold, as one letter each. */
final class BlockContents {
  private final Map<Long, String> blocks = new HashMap<>();

  /**
   * Adds to a block, which the writer must see whole: anything else would overwrite shared bytes.
   */
  void append(ExtendedBlock block, String bytes) {
    String held = blocks.getOrDefault(block.getBlockId(), "");
    assertThat(block.getNumBytes())
        .as("where a writer goes on in %s", block)
        .isEqualTo(held.length());
    blocks.put(block.getBlockId(), held + bytes);
    block.setNumBytes(held.length() + bytes.length());
  }

  long length(long block) {
    return blocks.get(block).length();
  }

  void copied(long source, long copy, long length) {
    blocks.put(copy, blocks.get(source).substring(0, (int) length));
  }

  String read(LocatedBlocks located) {
    StringBuilder bytes = new StringBuilder();
    for (LocatedBlock block : located.getLocatedBlocks()) {
      assertThat(block.getStartOffset()).isEqualTo(bytes.length());
      bytes.append(
          blocks.getOrDefault(block.getBlock().getBlockId(), ""), 0, (int) block.getBlockSize());
    }
    return bytes.toString();
  }
}
