package dev.varve.namenode.blocks;

import dev.varve.dal.Transaction;

/** The part of {@link BlockManager} that must be told of each change to a file's extents. */
public interface BlockReferences {
  /**
   * Adds {@code count} references that each ask for the replication. A negative count drops
   * references.
   */
  void addReferences(Transaction tx, long blockId, int replication, int count);

  /** Prevents the block from being reopened for append, even by a file that sees all of it. */
  void seal(Transaction tx, long blockId);
}
