package dev.varve.namenode.blocks;

import dev.varve.dal.Transaction;

/** The part of {@link Blocks} that follows each change to a file's extents. */
public interface BlockReferences {
  /** Adds references that each ask for the replication, or with a negative count drops them. */
  void reference(Transaction tx, long blockId, int replication, int count);

  /** Keeps a block from being reopened, whoever sees all of it. */
  void seal(Transaction tx, long blockId);
}
