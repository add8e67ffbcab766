package dev.varve.namenode.blocks;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import java.io.IOException;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import org.apache.hadoop.hdfs.AddBlockFlag;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.jspecify.annotations.Nullable;

/**
 * What files and snapshots ask of blocks. A block lives while it has a reference or a writer; then
 * it goes, and so do its replicas.
 *
 * <p>Methods that take a transaction are part of it. They are called after the entries have been
 * locked, in any order, and lock only block tables, with {@link Transaction#lockOrRestart} or at
 * the commit. A writer is a file's inode id, and methods that name one fail if it is not the
 * block's.
 */
public interface Blocks extends BlockReferences {
  /** The first {@code length} bytes of a block, which a file sees at {@code offset}. */
  record Extent(long blockId, long offset, long length) {}

  /** Who asks, and so which DataNodes are near or unwanted. */
  record Placement(
      String clientMachine,
      List<DatanodeInfo> excluded,
      List<String> favoured,
      Set<AddBlockFlag> flags) {}

  /** What a file asks of a new block; the path is for messages. */
  record Wanted(String path, int replication, long blockSize, byte storagePolicy) {}

  /** How a file can go on from the end of its last extent. */
  enum Continuation {
    /** The extent is the whole block, which nobody writes or copies: {@link #reopen} it. */
    IN_PLACE,
    /** The block is longer and at rest: {@link #copyPrefix} it. */
    ON_A_COPY,
    /** The block is in use, sealed, damaged or open to others' tokens: start a new one. */
    IN_A_NEW_BLOCK
  }

  /** Gives the caller a new token to write a block that {@link #reopen} gave them. */
  void grantWriting(LocatedBlock block) throws IOException;

  /** A block's whole length, and how many references and writers keep it. */
  record Usage(long length, long users) {}

  /** The usage of those of the blocks that exist. Takes no locks. */
  Map<Long, Usage> usage(Transaction tx, Collection<Long> blockIds) throws StoreException;

  /** Starts a block with no reference yet, and returns its pipeline. */
  LocatedBlock allocate(
      Transaction tx, long writer, long offset, Wanted wanted, Placement placement)
      throws IOException;

  /** The pipeline of a block that is being written, for a replayed call. */
  LocatedBlock pipeline(Transaction tx, long writer, Extent extent) throws IOException;

  /** Notes a length that the writer has reported, and that a snapshot may see from now on. */
  void report(Transaction tx, long blockId, long length);

  /**
   * Ends the writing of a block at the stamp and length that the client gives. The client has heard
   * from the whole pipeline by then, so the block is readable, and can be reopened, at once.
   */
  void commit(Transaction tx, long writer, ExtendedBlock written) throws IOException;

  /**
   * Takes the writer from a block that it did not commit. If references remain the block is
   * recovered in the background, and stays readable meanwhile. It takes effect at the commit, so a
   * transaction may abandon many blocks in any order.
   */
  void abandon(Transaction tx, long writer, long blockId);

  /** Locks the block and says how to append to the extent. */
  Continuation continuation(Transaction tx, Extent last) throws IOException;

  /** Makes the file the writer of a whole block, and returns its pipeline. */
  LocatedBlock reopen(Transaction tx, long writer, Extent last) throws IOException;

  /**
   * Copies the extent to a new block, which is kept for some minutes without a reference. It waits
   * for DataNodes, so not inside a transaction or on a handler.
   *
   * @return the new block, or nothing if it could not be made in time
   */
  OptionalLong copyPrefix(Extent extent, Duration patience) throws IOException;

  /**
   * How many bytes the writers of the blocks have flushed, by block id. It waits for DataNodes, so
   * not inside a transaction or on a handler. A block is left out if they do not answer in time.
   */
  Map<Long, Long> flushedLengths(Collection<Long> blockIds, Duration patience) throws IOException;

  /** Keeps a block for some minutes after its last reference, for those who are reading it. */
  void keepForReaders(Transaction tx, long blockId);

  /** Whether replicas may go on past the end of the extent. Takes no locks. */
  boolean mayBeLongerThan(Transaction tx, Extent extent) throws StoreException;

  /** Whether the block has {@code dfs.namenode.replication.min} replicas, or needs none. */
  boolean hasMinimumReplication(Transaction tx, long blockId) throws StoreException;

  /** The block with a new generation stamp and a token, for repairing or reopening a pipeline. */
  LocatedBlock nextGenerationStamp(Transaction tx, long writer, ExtendedBlock block)
      throws IOException;

  void updatePipeline(
      Transaction tx,
      long writer,
      ExtendedBlock old,
      ExtendedBlock renewed,
      List<DatanodeID> nodes,
      List<String> storageIds)
      throws IOException;

  /** The pipeline with more DataNodes, as {@link ClientProtocol#getAdditionalDatanode} has it. */
  LocatedBlock widenPipeline(
      ExtendedBlock block,
      List<DatanodeInfo> nodes,
      List<String> storageIds,
      int more,
      Wanted wanted,
      Placement placement)
      throws IOException;

  /**
   * Starts, or goes on with, the recovery of a block whose writer's lease is over. It is finished
   * in the background, and announced to {@link #onRecovered}.
   *
   * @return the length once it is final, 0 if nothing was written; the block then has no writer
   */
  OptionalLong recover(Transaction tx, long writer, long blockId) throws IOException;

  /** Names who hears, outside any transaction, that a writer's block has been recovered. */
  void onRecovered(RecoveryListener listener);

  /** The id of the file that is writing the block, if any is. */
  OptionalLong writerOf(Transaction tx, long blockId) throws IOException;

  /**
   * Where the extents can be read, nearest first, each with its block's current generation stamp
   * and the extent's length. Takes no locks, and one round trip.
   *
   * @param access what the tokens allow; null for no tokens
   * @return nothing if a block is gone, as it may be under a reader without locks
   */
  Optional<List<LocatedBlock>> locate(
      Transaction tx, List<Extent> extents, String clientMachine, @Nullable AccessMode access)
      throws IOException;

  /** The ids above {@code after}, in order, of blocks whose replicas are all corrupt or lost. */
  List<Long> missing(Transaction tx, long after, int limit) throws IOException;

  /** Hears of finished recoveries. */
  interface RecoveryListener {
    void recovered(long writer) throws IOException;
  }
}
