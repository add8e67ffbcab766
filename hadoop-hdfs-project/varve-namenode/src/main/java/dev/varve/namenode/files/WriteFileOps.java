package dev.varve.namenode.files;

import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.FileUnderConstruction;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.namenode.NotReplicatedYetException;
import org.jspecify.annotations.Nullable;

/**
 * Does addBlock, abandonBlock, fsync and complete on a locked file. Each recognises a retry of a
 * call that has already taken effect.
 */
public final class WriteFileOps {
  private final BlockManager blockManager;
  private final OpenFileManager openFileManager;
  private final FileLimits limits;

  public WriteFileOps(
      BlockManager blockManager, OpenFileManager openFileManager, FileLimits limits) {
    this.blockManager = blockManager;
    this.openFileManager = openFileManager;
    this.limits = limits;
  }

  public static BlockManager.BlockSpec blockSpecOf(ResolvedInode file) {
    return new BlockManager.BlockSpec(
        file.path(),
        file.inode().getReplication(),
        file.inode().getBlockSize(),
        file.storagePolicy());
  }

  /**
   * Commits the previous block and allocates the next. The previous block is null for the first
   * addBlock since the file was opened.
   */
  public LocatedBlock addBlock(
      NamespaceWriter namespace,
      ResolvedInode file,
      @Nullable ExtendedBlock previous,
      BlockManager.PlacementHints placement)
      throws IOException {
    FileUnderConstruction writer = file.liveState().getWriter();
    long previousId = previous == null ? 0 : previous.getBlockId();
    if (writer.getBlockId() != 0
        && writer.getPreviousBlockId() == previousId
        && file.inode().getLength() == writer.getBlockOffset()) {
      return blockManager.getPipeline(
          namespace.tx(),
          file.id(),
          new BlockManager.BlockExtent(writer.getBlockId(), writer.getBlockOffset(), 0));
    }
    if (!hasMinimumReplication(namespace, writer.getPreviousBlockId())) {
      throw new NotReplicatedYetException("Not replicated yet: " + file.path());
    }
    commitBlock(namespace, file, previous);
    limits.checkBlockCount(file, file.inode().getExtentCount() + 1L);
    long offset = file.inode().getLength();
    LocatedBlock added =
        blockManager.allocateBlock(namespace.tx(), file.id(), offset, blockSpecOf(file), placement);
    OpenFileManager.updateWriter(
        namespace,
        file,
        changed ->
            changed
                .setBlockId(added.getBlock().getBlockId())
                .setBlockOffset(offset)
                .setPreviousBlockId(previousId));
    return added;
  }

  /** Gives up a block for which no pipeline could be set up. */
  public void abandonBlock(NamespaceWriter namespace, ResolvedInode file, ExtendedBlock block)
      throws IOException {
    FileUnderConstruction writer = file.liveState().getWriter();
    if (writer.getBlockId() != block.getBlockId()) {
      return;
    }
    if (file.inode().getLength() > writer.getBlockOffset()) {
      throw new IOException("Cannot abandon %s: it holds part of %s".formatted(block, file.path()));
    }
    blockManager.abandonBlock(namespace.tx(), file.id(), block.getBlockId());
    OpenFileManager.updateWriter(namespace, file, FileUnderConstruction.Builder::clearBlockId);
  }

  /** Records the length of the block being written. A negative length is ignored. */
  public void fsync(NamespaceWriter namespace, ResolvedInode file, long blockLength)
      throws IOException {
    FileUnderConstruction writer = file.liveState().getWriter();
    if (writer.getBlockId() != 0
        && blockLength > file.inode().getLength() - writer.getBlockOffset()) {
      checkLength(file, blockLength);
      blockManager.recordReportedLength(namespace.tx(), writer.getBlockId(), blockLength);
      OpenFileManager.recordBlockLength(namespace, file, blockLength);
    }
  }

  /** Commits the last block. Returns false, and leaves the file open, while it lacks replicas. */
  public boolean complete(
      NamespaceWriter namespace, ResolvedInode file, @Nullable ExtendedBlock last)
      throws IOException {
    commitBlock(namespace, file, last);
    // The Go client names no block when it asks a second time.
    boolean isReplicated =
        hasMinimumReplication(namespace, file.liveState().getWriter().getPreviousBlockId())
            && hasMinimumReplication(
                namespace, last == null ? lastBlockOf(file) : last.getBlockId());
    if (isReplicated) {
      openFileManager.close(namespace, file);
    }
    return isReplicated;
  }

  /** Whether the file looks as if {@link #complete} had already succeeded with that last block. */
  public static boolean isCompletedWith(ResolvedInode file, @Nullable ExtendedBlock last)
      throws StoreException {
    if (!file.isFile() || file.isUnderConstruction()) {
      return false;
    }
    FileExtent extent = Extents.last(file);
    return last == null
        || (extent != null
            && extent.getBlockId() == last.getBlockId()
            && extent.getLength() == last.getNumBytes());
  }

  private void commitBlock(
      NamespaceWriter namespace, ResolvedInode file, @Nullable ExtendedBlock block)
      throws IOException {
    long writing = file.liveState().getWriter().getBlockId();
    if (block != null && writing != 0 && block.getBlockId() == writing) {
      checkLength(file, block.getNumBytes());
      blockManager.commitBlock(namespace.tx(), file.id(), block);
      OpenFileManager.recordBlockLength(namespace, file, block.getNumBytes());
      OpenFileManager.updateWriter(namespace, file, FileUnderConstruction.Builder::clearBlockId);
    } else if (writing != 0 || (block != null && !endsWith(file, block))) {
      throw new IOException(
          "The client takes %s for the last block of %s, which it is not"
              .formatted(block, file.path()));
    }
  }

  private boolean hasMinimumReplication(NamespaceWriter namespace, long blockId)
      throws StoreException {
    return blockId == 0 || blockManager.hasMinimumReplication(namespace.tx(), blockId);
  }

  private static long lastBlockOf(ResolvedInode file) throws StoreException {
    FileExtent last = Extents.last(file);
    return last == null ? 0 : last.getBlockId();
  }

  private static boolean endsWith(ResolvedInode file, ExtendedBlock block) throws StoreException {
    return lastBlockOf(file) == block.getBlockId();
  }

  private static void checkLength(ResolvedInode file, long blockLength) throws IOException {
    if (blockLength < 0 || blockLength > file.inode().getBlockSize()) {
      throw new IOException(
          "A block of %s cannot hold %d bytes: its block size is %d"
              .formatted(file.path(), blockLength, file.inode().getBlockSize()));
    }
  }
}
