package dev.varve.namenode.blocks;

import dev.varve.dal.Transaction;

/** The part of {@link BlockManager} that must be told of each change to a file's extents. */
public interface BlockReferences {
  /** Counts and indexes the reference of an extent that has come to use a block. */
  void addReference(Transaction tx, BlockReference reference, int replication);

  /** The reverse of {@link #addReference}. */
  void dropReference(Transaction tx, BlockReference reference, int replication);

  /**
   * Changes how many references ask for the replication, and leaves the index alone. It is for an
   * extent that keeps its block.
   */
  void addReferences(Transaction tx, long blockId, int replication, int count);

  /** Prevents the block from being reopened for append, even by a file that sees all of it. */
  void seal(Transaction tx, long blockId);
}
