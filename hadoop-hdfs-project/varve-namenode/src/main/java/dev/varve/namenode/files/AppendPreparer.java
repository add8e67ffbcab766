package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.prerequisite.PrerequisiteException;
import java.io.IOException;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.jspecify.annotations.Nullable;

/**
 * Reopens a file's last block for one append call, and keeps what that call's attempts share. The
 * block grows in place if the file's extent covers all of it. It is copied first if the extent
 * covers only a part, or another live file shares the block. It is left alone if another file is
 * writing it.
 */
public final class AppendPreparer {
  private final BlockManager blockManager;
  private final PartialChunkCopier partialChunkCopier;
  private @Nullable FileExtent original;
  private OptionalLong copy = OptionalLong.empty();

  public AppendPreparer(BlockManager blockManager, PartialChunkCopier partialChunkCopier) {
    this.blockManager = blockManager;
    this.partialChunkCopier = partialChunkCopier;
  }

  /** Returns the block in which the client continues, or nothing if it has to add a new block. */
  public Optional<LocatedBlock> reopenLastBlock(NamespaceWriter namespace, ResolvedInode file)
      throws IOException {
    FileExtent last = Extents.last(file);
    if (last == null || !clientCanContinue(file.inode(), last)) {
      return Optional.empty();
    }
    FileExtent extent =
        last.equals(original) && copy.isPresent()
            ? last.toBuilder().setBlockId(copy.getAsLong()).build()
            : last;
    BlockManager.AppendMode appendMode =
        blockManager.chooseAppendMode(namespace.tx(), Extents.toBlockExtent(extent));
    if (appendMode == BlockManager.AppendMode.IN_PLACE
        && extent.equals(last)
        && partialChunkCopier.wouldLeaveAnotherFileMidChunk(namespace, file, last)) {
      appendMode = BlockManager.AppendMode.ON_COPY;
    }
    if (appendMode == BlockManager.AppendMode.ON_COPY && original == null) {
      original = last;
      throw new PrerequisiteException(
          "The last block of " + file.path() + " has to be copied first", this::copyLastBlock);
    }
    if (appendMode != BlockManager.AppendMode.IN_PLACE) {
      return Optional.empty();
    }
    namespace.write(
        file,
        PerInodeTable.EXTENTS,
        NamespaceTables.extentKey(file.id(), file.inode().getExtentCount() - 1),
        last,
        extent);
    OpenFileManager.updateWriter(
        namespace,
        file,
        writer -> writer.setBlockId(extent.getBlockId()).setBlockOffset(extent.getOffset()));
    return Optional.of(
        blockManager.reopenForAppend(namespace.tx(), file.id(), Extents.toBlockExtent(extent)));
  }

  /** If no copy can be made, the append starts a new block. */
  private void copyLastBlock() throws IOException {
    if (CallWaits.mayWait()) {
      copy =
          blockManager.copyPrefix(
              Extents.toBlockExtent(requireNonNull(original)), CallWaits.MAX_BLOCK_COPY_WAIT);
    }
  }

  /**
   * Whether the client would continue the block correctly. It computes the space left in the block,
   * and in the last checksum chunk, from the file's length.
   */
  private boolean clientCanContinue(Inode file, FileExtent last) {
    return last.getLength() < file.getBlockSize()
        && file.getLength() % file.getBlockSize() != 0
        && partialChunkCopier.isAtChunkBoundary(last.getOffset());
  }
}
