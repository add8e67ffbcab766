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
 * The block operations that files and snapshots use. A block exists while it has a reference or a
 * writer. After that it is removed and its replicas are invalidated.
 *
 * <p>A method that takes a transaction runs as part of it. Call such methods after locking the
 * directory entries, in any order: they lock only block tables, with {@link
 * Transaction#lockOrRestart} or at the commit. A writer is a file's inode id, and a method that
 * takes a writer fails if that file is not writing the block.
 */
public interface BlockManager extends BlockReferences {
  /** The first {@code length} bytes of a block, which a file sees at {@code offset}. */
  record BlockExtent(long blockId, long offset, long length) {}

  /**
   * What the client says about placement: its machine, and the DataNodes that it excludes or
   * favors.
   */
  record PlacementHints(
      String clientMachine,
      List<DatanodeInfo> excludedNodes,
      List<String> favoredNodes,
      Set<AddBlockFlag> flags) {}

  /** What a file requires of a new block. The path is used only in error messages. */
  record BlockSpec(String path, int replication, long blockSize, byte storagePolicy) {}

  /** How an append can continue from the end of a file's last extent. */
  enum AppendMode {
    /**
     * The extent is the whole block, and nobody writes or copies that block: call {@link
     * #reopenForAppend}.
     */
    IN_PLACE,
    /**
     * The block is complete but longer than the extent: call {@link #copyPrefix} and append to the
     * copy.
     */
    ON_COPY,
    /**
     * The block is in use, sealed or damaged, or is shared while block tokens are on: start a new
     * block.
     */
    IN_NEW_BLOCK
  }

  /**
   * Sets a new write token, for the calling user, on a block that {@link #reopenForAppend}
   * returned.
   */
  void grantWriteToken(LocatedBlock block) throws IOException;

  /** A block's whole length, and the number of its references plus 1 if it has a writer. */
  record BlockUsage(long length, long users) {}

  /** The usage of those of the blocks that exist. Takes no locks. */
  Map<Long, BlockUsage> usage(Transaction tx, Collection<Long> blockIds) throws StoreException;

  /** Allocates a block, which has no reference yet, and returns its pipeline. */
  LocatedBlock allocateBlock(
      Transaction tx, long writer, long offset, BlockSpec spec, PlacementHints placement)
      throws IOException;

  /** The pipeline of a block that is being written, for a replayed call. */
  LocatedBlock getPipeline(Transaction tx, long writer, BlockExtent extent) throws IOException;

  /**
   * Records a length that the writer has reported. From now on a snapshot may see that many bytes.
   */
  void recordReportedLength(Transaction tx, long blockId, long length);

  /**
   * Completes a block at the generation stamp and length that the client gives. By then the whole
   * pipeline has acknowledged the data, so the block can be read and reopened without waiting for
   * block reports.
   */
  void commitBlock(Transaction tx, long writer, ExtendedBlock written) throws IOException;

  /**
   * Removes the writer from a block that it did not commit. If references remain, the block is
   * recovered in the background and stays readable meanwhile. The change is deferred to the commit,
   * so a transaction may abandon many blocks in any order.
   */
  void abandonBlock(Transaction tx, long writer, long blockId);

  /** Locks the block and says how to append to the extent. */
  AppendMode chooseAppendMode(Transaction tx, BlockExtent last) throws IOException;

  /** Makes the file the writer of a whole block, and returns its pipeline. */
  LocatedBlock reopenForAppend(Transaction tx, long writer, BlockExtent last) throws IOException;

  /**
   * Copies the extent to a new block, which is kept for some minutes without a reference. This
   * waits for DataNodes, so do not call it inside a transaction or on an RPC handler.
   *
   * @return the new block's id, or empty if the copy could not be made in time
   */
  OptionalLong copyPrefix(BlockExtent extent, Duration timeout) throws IOException;

  /**
   * Returns how many bytes have been flushed to each block, by block id, leaving out blocks whose
   * DataNodes do not answer in time. This waits for DataNodes, so do not call it inside a
   * transaction or on an RPC handler.
   */
  Map<Long, Long> fetchVisibleLengths(Collection<Long> blockIds, Duration timeout)
      throws IOException;

  /**
   * Keeps a block for some minutes after its last reference is dropped, for clients that are still
   * reading it.
   */
  void keepForReaders(Transaction tx, long blockId);

  /** Whether replicas may hold bytes beyond the end of the extent. Takes no locks. */
  boolean mayBeLongerThan(Transaction tx, BlockExtent extent) throws StoreException;

  /** Whether the block has {@code dfs.namenode.replication.min} replicas, or needs none. */
  boolean hasMinimumReplication(Transaction tx, long blockId) throws StoreException;

  /**
   * Returns the block with a new generation stamp and token, for pipeline recovery or append, as
   * {@link ClientProtocol#updateBlockForPipeline} does.
   */
  LocatedBlock updateBlockForPipeline(Transaction tx, long writer, ExtendedBlock block)
      throws IOException;

  void updatePipeline(
      Transaction tx,
      long writer,
      ExtendedBlock old,
      ExtendedBlock updated,
      List<DatanodeID> nodes,
      List<String> storageIds)
      throws IOException;

  /**
   * Returns the pipeline with DataNodes added, as {@link ClientProtocol#getAdditionalDatanode}
   * does.
   */
  LocatedBlock getAdditionalDatanodes(
      ExtendedBlock block,
      List<DatanodeInfo> nodes,
      List<String> storageIds,
      int additional,
      BlockSpec spec,
      PlacementHints placement)
      throws IOException;

  /**
   * Starts or continues the recovery of a block whose writer has lost its lease. The recovery
   * finishes in the background, and the listener given to {@link #setRecoveryListener} is then
   * called.
   *
   * @return the length once it is final, which is 0 if nothing was written; the block then has no
   *     writer
   */
  OptionalLong recoverBlock(Transaction tx, long writer, long blockId) throws IOException;

  /**
   * Sets the listener that is called, outside any transaction, when a writer's block has been
   * recovered.
   */
  void setRecoveryListener(RecoveryListener listener);

  /** The id of the file that is writing the block, if any is. */
  OptionalLong writerOf(Transaction tx, long blockId) throws IOException;

  /**
   * Returns the locations of the extents, nearest DataNode first, each with its block's current
   * generation stamp and the extent's length. Takes no locks, and one round trip.
   *
   * @param access what the block tokens allow; null for no tokens
   * @return empty if a block no longer exists, which can happen to a reader that holds no locks
   */
  Optional<List<LocatedBlock>> getBlockLocations(
      Transaction tx, List<BlockExtent> extents, String clientMachine, @Nullable AccessMode access)
      throws IOException;

  /** Reads the blocks' rows in one round trip, for later calls of {@link #getBlockLocations}. */
  void prefetch(Transaction tx, Collection<Long> blockIds) throws StoreException;

  /** The ids above {@code after}, in order, of blocks whose replicas are all corrupt or lost. */
  List<Long> missingBlocks(Transaction tx, long after, int limit) throws IOException;

  /** Those of the blocks that {@link #missingBlocks} lists, in the order given. */
  List<Long> missingAmong(Transaction tx, List<Long> blockIds) throws IOException;

  BlockReferenceIndex referenceIndex();

  /** Is told the inode id of each writer whose block has been recovered. */
  interface RecoveryListener {
    void onRecovered(long writer) throws IOException;
  }
}
