package dev.varve.namenode.files;

import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Writer;
import java.io.IOException;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.namenode.NotReplicatedYetException;
import org.jspecify.annotations.Nullable;

/**
 * Does addBlock, abandonBlock, fsync and complete on a locked file. Each recognises a retry of a
 * call that has already taken effect.
 */
public final class BlockWriting {
  private final Blocks blocks;
  private final OpenFiles openFiles;
  private final FileLimits limits;

  public BlockWriting(Blocks blocks, OpenFiles openFiles, FileLimits limits) {
    this.blocks = blocks;
    this.openFiles = openFiles;
    this.limits = limits;
  }

  public static Blocks.Wanted wantedBy(Node file) {
    return new Blocks.Wanted(
        file.path(),
        file.inode().getReplication(),
        file.inode().getBlockSize(),
        file.storagePolicy());
  }

  /**
   * Commits the previous block and allocates the next. The previous block is null for the first
   * addBlock since the file was opened.
   */
  public LocatedBlock add(
      Namespace namespace, Node file, @Nullable ExtendedBlock previous, Blocks.Placement placement)
      throws IOException {
    Writer writer = file.live().getWriter();
    long previousId = previous == null ? 0 : previous.getBlockId();
    if (writer.getBlockId() != 0
        && writer.getPreviousBlockId() == previousId
        && file.inode().getLength() == writer.getBlockOffset()) {
      return blocks.pipeline(
          namespace.tx(),
          file.id(),
          new Blocks.Extent(writer.getBlockId(), writer.getBlockOffset(), 0));
    }
    if (!hasMinimumReplication(namespace, writer.getPreviousBlockId())) {
      throw new NotReplicatedYetException("Not replicated yet: " + file.path());
    }
    commit(namespace, file, previous);
    limits.checkBlockCount(file, file.inode().getExtentCount() + 1L);
    long offset = file.inode().getLength();
    LocatedBlock added =
        blocks.allocate(namespace.tx(), file.id(), offset, wantedBy(file), placement);
    OpenFiles.updateWriter(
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
  public void abandon(Namespace namespace, Node file, ExtendedBlock block) throws IOException {
    Writer writer = file.live().getWriter();
    if (writer.getBlockId() != block.getBlockId()) {
      return;
    }
    if (file.inode().getLength() > writer.getBlockOffset()) {
      throw new IOException("Cannot abandon %s: it holds part of %s".formatted(block, file.path()));
    }
    blocks.abandon(namespace.tx(), file.id(), block.getBlockId());
    OpenFiles.updateWriter(namespace, file, Writer.Builder::clearBlockId);
  }

  /** Records the length of the block being written. A negative length is ignored. */
  public void sync(Namespace namespace, Node file, long blockLength) throws IOException {
    Writer writer = file.live().getWriter();
    if (writer.getBlockId() != 0
        && blockLength > file.inode().getLength() - writer.getBlockOffset()) {
      checkLength(file, blockLength);
      blocks.report(namespace.tx(), writer.getBlockId(), blockLength);
      OpenFiles.report(namespace, file, blockLength);
    }
  }

  /** Commits the last block. Returns false, and leaves the file open, while it lacks replicas. */
  public boolean complete(Namespace namespace, Node file, @Nullable ExtendedBlock last)
      throws IOException {
    commit(namespace, file, last);
    // The Go client names no block when it asks a second time.
    boolean isReplicated =
        hasMinimumReplication(namespace, file.live().getWriter().getPreviousBlockId())
            && hasMinimumReplication(
                namespace, last == null ? lastBlockOf(file) : last.getBlockId());
    if (isReplicated) {
      openFiles.close(namespace, file);
    }
    return isReplicated;
  }

  /** Whether the file looks as if {@link #complete} had already succeeded with that last block. */
  public static boolean isCompletedWith(Node file, @Nullable ExtendedBlock last)
      throws StoreException {
    if (!file.isFile() || file.isOpen()) {
      return false;
    }
    FileExtent extent = Extents.last(file);
    return last == null
        || (extent != null
            && extent.getBlockId() == last.getBlockId()
            && extent.getLength() == last.getNumBytes());
  }

  private void commit(Namespace namespace, Node file, @Nullable ExtendedBlock named)
      throws IOException {
    long writing = file.live().getWriter().getBlockId();
    if (named != null && writing != 0 && named.getBlockId() == writing) {
      checkLength(file, named.getNumBytes());
      blocks.commit(namespace.tx(), file.id(), named);
      OpenFiles.report(namespace, file, named.getNumBytes());
      OpenFiles.updateWriter(namespace, file, Writer.Builder::clearBlockId);
    } else if (writing != 0 || (named != null && !endsWith(file, named))) {
      throw new IOException(
          "The client takes %s for the last block of %s, which it is not"
              .formatted(named, file.path()));
    }
  }

  private boolean hasMinimumReplication(Namespace namespace, long blockId) throws StoreException {
    return blockId == 0 || blocks.hasMinimumReplication(namespace.tx(), blockId);
  }

  private static long lastBlockOf(Node file) throws StoreException {
    FileExtent last = Extents.last(file);
    return last == null ? 0 : last.getBlockId();
  }

  private static boolean endsWith(Node file, ExtendedBlock block) throws StoreException {
    return lastBlockOf(file) == block.getBlockId();
  }

  private static void checkLength(Node file, long blockLength) throws IOException {
    if (blockLength < 0 || blockLength > file.inode().getBlockSize()) {
      throw new IOException(
          "A block of %s cannot hold %d bytes: its block size is %d"
              .formatted(file.path(), blockLength, file.inode().getBlockSize()));
    }
  }
}
