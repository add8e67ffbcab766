package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.FileUnderConstruction;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.time.Duration;
import java.util.Iterator;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.jspecify.annotations.Nullable;

/**
 * Keeps an extent of a live file from ending inside a checksum chunk of a longer replica. DataNodes
 * send whole chunks, and some clients pass on all that they are sent, even past the file's end.
 * Such an extent results from a truncate, or from a clone or rollback of a file that was appended
 * to. It is moved to a copy of the block before it is read.
 */
public final class PartialChunkCopier {
  private static final int MAX_UNDO_RECORDS = 1_000;

  private final NamespaceRunner namespaceRunner;
  private final BlockManager blockManager;
  private final int bytesPerChecksum;

  public PartialChunkCopier(
      NamespaceRunner namespaceRunner, BlockManager blockManager, int bytesPerChecksum) {
    this.namespaceRunner = namespaceRunner;
    this.blockManager = blockManager;
    this.bytesPerChecksum = bytesPerChecksum;
  }

  /** The first of a file's located blocks in which a client could read past the extent's end. */
  public Optional<BlockManager.BlockExtent> firstNeedingCopy(
      NamespaceReader reader, ResolvedInode file, LocatedBlocks located) throws StoreException {
    FileUnderConstruction writer = file.liveState().getWriter();
    for (LocatedBlock block : located.getLocatedBlocks()) {
      boolean isUnderConstruction =
          writer.getBlockId() != 0 && block.getStartOffset() == writer.getBlockOffset();
      BlockManager.BlockExtent extent =
          new BlockManager.BlockExtent(
              block.getBlock().getBlockId(), block.getStartOffset(), block.getBlockSize());
      if (!isUnderConstruction
          && !isAtChunkBoundary(extent.length())
          && blockManager.mayBeLongerThan(reader.tx(), extent)) {
        return Optional.of(extent);
      }
    }
    return Optional.empty();
  }

  /**
   * Has DataNodes copy an extent's bytes to a new block, waits for them, and points the extent at
   * the copy. Returns false if no copy could be made. Returns true also if the file has changed
   * meanwhile.
   */
  public boolean moveToCopy(long file, BlockManager.BlockExtent extent, Duration timeout)
      throws IOException {
    if (namespaceRunner
        .read(Caller.SYSTEM, reader -> rowOf(reader.findById(file), extent))
        .isEmpty()) {
      return true;
    }
    OptionalLong copy = blockManager.copyPrefix(extent, timeout);
    if (copy.isEmpty()) {
      return false;
    }
    try {
      return namespaceRunner.write(
          ChangeOrigin.INTERNAL, namespace -> replace(namespace, file, extent, copy.getAsLong()));
    } catch (FrozenException e) {
      return true; // The reader's next attempt meets the freeze itself.
    }
  }

  boolean isAtChunkBoundary(long offset) {
    return offset % bytesPerChecksum == 0;
  }

  /**
   * Whether appending to a file's locked last block could leave another live file ending inside a
   * chunk. That file's readers may already have the block's locations. A block does not record who
   * refers to it, so every reference counts except the file's own, live or in a snapshot.
   */
  boolean wouldLeaveAnotherFileMidChunk(
      NamespaceWriter namespace, ResolvedInode file, FileExtent last) throws StoreException {
    if (isAtChunkBoundary(last.getLength())) {
      return false;
    }
    long block = last.getBlockId();
    long others =
        requireNonNull(blockManager.usage(namespace.tx(), List.of(block)).get(block)).users() - 1;
    RowId row =
        NamespaceTables.EXTENTS.rowId(
            NamespaceTables.extentKey(file.id(), file.inode().getExtentCount() - 1));
    Iterator<Long> roots =
        file.containingSnapshots().ranges().stream()
            .map(SnapshotIdRange::getRoot)
            .distinct()
            .iterator();
    while (others > 0 && roots.hasNext()) {
      for (UndoRecord record :
          new UndoLog(namespace.tx(), roots.next()).historyOf(row, MAX_UNDO_RECORDS)) {
        FileExtent inSnapshot = record.extent();
        others -= inSnapshot != null && inSnapshot.getBlockId() == block ? 1 : 0;
      }
    }
    return others > 0;
  }

  private boolean replace(
      NamespaceWriter namespace, long id, BlockManager.BlockExtent extent, long copy)
      throws IOException {
    ResolvedInode file = namespace.lock().inode(id, LockMode.EXCLUSIVE);
    Row<FileExtent> row = rowOf(file, extent).orElse(null);
    if (file != null && row != null) {
      namespace.write(
          file,
          PerInodeTable.EXTENTS,
          row.key(),
          row.value(),
          Extents.withCopiedBlock(row.value(), copy));
      blockManager.keepForReaders(namespace.tx(), extent.blockId());
      if (extent.offset() == 0 && file.inode().getExtentCount() > 1) {
        blockManager.seal(namespace.tx(), copy); // The first of several blocks is always sealed.
      }
    }
    return true;
  }

  /** The extent's row, if the file still has it and is not writing it. */
  private static Optional<Row<FileExtent>> rowOf(
      @Nullable ResolvedInode file, BlockManager.BlockExtent extent) throws StoreException {
    if (file == null || !file.hasPath()) {
      return Optional.empty();
    }
    FileUnderConstruction writer = file.liveState().getWriter();
    if (writer.getBlockId() != 0 && writer.getBlockOffset() == extent.offset()) {
      return Optional.empty();
    }
    return Extents.overlapping(file, extent.offset(), extent.offset() + 1).stream()
        .filter(row -> Extents.toBlockExtent(row.value()).equals(extent))
        .findAny();
  }
}
