package dev.varve.bench.cluster;

import java.util.BitSet;

/**
 * Counts the replicas of the image's blocks on the disks of the DataNodes in service. Scenarios
 * take their outcomes from here, not from what a NameNode says.
 */
final class ReplicaTracker {
  /**
   * The copies since {@link #watchCopies}.
   *
   * @param firstAt when the first was made, by {@link Wait#now}
   * @param endangeredShare of the first N copies, the share that went to the N endangered blocks
   */
  record Copies(int count, double firstAt, double endangeredShare) {}

  private final byte[] replicas;
  private final BitSet deleted = new BitSet();

  /** How many blocks that have not been deleted have 0, 1, 2, and enough replicas. */
  private final int[] blocksWith = new int[ImageLayout.REPLICATION + 1];

  private int replicasToDelete;
  private int wrongDeletions;
  private int copies;
  private double firstCopyAt = Double.NaN;
  private int endangeredAtFirst;
  private int earlyEndangeredCopies;

  ReplicaTracker(int blocks) {
    replicas = new byte[blocks];
    blocksWith[0] = blocks;
  }

  synchronized void add(int block, int change) {
    tally(block, -1);
    replicas[block] = (byte) (replicas[block] + change);
    tally(block, 1);
  }

  /** Notes that a client is about to delete the block's file. */
  synchronized void markDeleted(int block) {
    tally(block, -1);
    deleted.set(block);
    tally(block, 1);
  }

  /** Notes that a NameNode has had a replica deleted. */
  synchronized void noteInvalidation(int block) {
    if (!deleted.get(block) && replicas[block] < ImageLayout.REPLICATION) {
      wrongDeletions++;
    }
  }

  /** Notes that a NameNode is having the block copied, before the new replicas are added. */
  synchronized void noteCopy(int block) {
    if (copies == 0) {
      firstCopyAt = Wait.now();
    }
    if (copies < endangeredAtFirst && replicas[block] <= 1) {
      earlyEndangeredCopies++;
    }
    copies++;
  }

  synchronized void watchCopies() {
    copies = 0;
    firstCopyAt = Double.NaN;
    endangeredAtFirst = endangeredBlocks();
    earlyEndangeredCopies = 0;
  }

  synchronized Copies copies() {
    return new Copies(
        copies, firstCopyAt, (double) earlyEndangeredCopies / Math.min(copies, endangeredAtFirst));
  }

  /** The blocks with at most one replica. */
  synchronized int endangeredBlocks() {
    return blocksWith[0] + blocksWith[1];
  }

  synchronized int lowRedundancyBlocks() {
    return endangeredBlocks() + blocksWith[2];
  }

  synchronized int replicasToDelete() {
    return replicasToDelete;
  }

  /** The deletions that left a file's block short of replicas. */
  synchronized int wrongDeletions() {
    return wrongDeletions;
  }

  synchronized BitSet liveBlocks() {
    BitSet live = (BitSet) deleted.clone();
    live.flip(0, replicas.length);
    return live;
  }

  private void tally(int block, int sign) {
    if (deleted.get(block)) {
      replicasToDelete += sign * replicas[block];
    } else {
      blocksWith[Math.min(replicas[block], ImageLayout.REPLICATION)] += sign;
    }
  }
}
