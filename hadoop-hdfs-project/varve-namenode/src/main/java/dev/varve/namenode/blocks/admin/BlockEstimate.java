package dev.varve.namenode.blocks.admin;

/** A number of blocks: the likeliest, and the bounds within which it almost surely lies. */
record BlockEstimate(long atLeast, long likely, long atMost) {
  static BlockEstimate exactly(long blocks) {
    return new BlockEstimate(blocks, blocks, blocks);
  }

  BlockEstimate plus(long blocks) {
    return new BlockEstimate(atLeast + blocks, likely + blocks, atMost + blocks);
  }

  /** Whether the bounds leave it open if the number is above the limit. */
  boolean straddles(long limit) {
    return atLeast <= limit && limit < atMost;
  }
}
