package dev.varve.namenode.blocks;

import dev.varve.namenode.blocks.tables.ExtentId;

/** An extent's use of a block. */
public record BlockReference(long blockId, ExtentId extent) {
  /** Whether the extent is in a live file, rather than saved in an undo log. */
  public boolean isLive() {
    return extent.getRoot() == 0;
  }
}
