package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.PerInodeTable;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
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
public final class Append {
  private final Blocks blocks;
  private final PartialChunks partialChunks;
  private @Nullable FileExtent original;
  private OptionalLong copy = OptionalLong.empty();

  public Append(Blocks blocks, PartialChunks partialChunks) {
    this.blocks = blocks;
    this.partialChunks = partialChunks;
  }

  /** Returns the block in which the client continues, or nothing if it has to add a new block. */
  public Optional<LocatedBlock> reopenLastBlock(Namespace namespace, Node file) throws IOException {
    FileExtent last = Extents.last(file);
    if (last == null || !clientCanContinue(file.inode(), last)) {
      return Optional.empty();
    }
    FileExtent extent =
        last.equals(original) && copy.isPresent()
            ? last.toBuilder().setBlockId(copy.getAsLong()).build()
            : last;
    Blocks.Continuation continuation =
        blocks.continuation(namespace.tx(), Extents.forBlocks(extent));
    if (continuation == Blocks.Continuation.IN_PLACE
        && extent.equals(last)
        && partialChunks.wouldCutAnother(namespace, file, last)) {
      continuation = Blocks.Continuation.ON_A_COPY;
    }
    if (continuation == Blocks.Continuation.ON_A_COPY && original == null) {
      original = last;
      throw new PrerequisiteException(
          "The last block of " + file.path() + " has to be copied first", this::copyLastBlock);
    }
    if (continuation != Blocks.Continuation.IN_PLACE) {
      return Optional.empty();
    }
    namespace.write(
        file,
        PerInodeTable.EXTENTS,
        Tables.extent(file.id(), file.inode().getExtentCount() - 1),
        last,
        extent);
    OpenFiles.updateWriter(
        namespace,
        file,
        writer -> writer.setBlockId(extent.getBlockId()).setBlockOffset(extent.getOffset()));
    return Optional.of(blocks.reopen(namespace.tx(), file.id(), Extents.forBlocks(extent)));
  }

  /** If no copy can be made, the append starts a new block. */
  private void copyLastBlock() throws IOException {
    if (CallWaits.mayWait()) {
      copy = blocks.copyPrefix(Extents.forBlocks(requireNonNull(original)), CallWaits.LONGEST_COPY);
    }
  }

  /**
   * Whether the client would continue the block correctly. It computes the space left in the block,
   * and in the last checksum chunk, from the file's length.
   */
  private boolean clientCanContinue(Inode file, FileExtent last) {
    return last.getLength() < file.getBlockSize()
        && file.getLength() % file.getBlockSize() != 0
        && partialChunks.isAtChunkBorder(last.getOffset());
  }
}
