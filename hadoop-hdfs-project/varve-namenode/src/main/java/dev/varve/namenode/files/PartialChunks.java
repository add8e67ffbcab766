package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.PerInodeTable;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.namespace.rows.Writer;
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
public final class PartialChunks {
  private static final int MOST_RECORDS = 1_000;

  private final Namespaces namespaces;
  private final Blocks blocks;
  private final int bytesPerChecksum;

  public PartialChunks(Namespaces namespaces, Blocks blocks, int bytesPerChecksum) {
    this.namespaces = namespaces;
    this.blocks = blocks;
    this.bytesPerChecksum = bytesPerChecksum;
  }

  /** The first of a file's located blocks in which a client could read past the extent's end. */
  public Optional<Blocks.Extent> firstAmong(Tree tree, Node file, LocatedBlocks located)
      throws StoreException {
    Writer writer = file.live().getWriter();
    for (LocatedBlock block : located.getLocatedBlocks()) {
      boolean isGrowing =
          writer.getBlockId() != 0 && block.getStartOffset() == writer.getBlockOffset();
      Blocks.Extent extent =
          new Blocks.Extent(
              block.getBlock().getBlockId(), block.getStartOffset(), block.getBlockSize());
      if (!isGrowing
          && !isAtChunkBorder(extent.length())
          && blocks.mayBeLongerThan(tree.tx(), extent)) {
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
  public boolean moveToCopy(long file, Blocks.Extent extent, Duration patience) throws IOException {
    if (namespaces.read(Caller.SYSTEM, tree -> rowOf(tree.find(file), extent)).isEmpty()) {
      return true;
    }
    OptionalLong copy = blocks.copyPrefix(extent, patience);
    if (copy.isEmpty()) {
      return false;
    }
    try {
      return namespaces.write(
          ChangeOrigin.INTERNAL, namespace -> replace(namespace, file, extent, copy.getAsLong()));
    } catch (FrozenException e) {
      return true; // The reader's next attempt meets the freeze itself.
    }
  }

  boolean isAtChunkBorder(long offset) {
    return offset % bytesPerChecksum == 0;
  }

  /**
   * Whether appending to a file's locked last block could leave another live file ending inside a
   * chunk. That file's readers may already have the block's locations. A block does not record who
   * refers to it, so every reference counts except the file's own, live or in a snapshot.
   */
  boolean wouldCutAnother(Namespace namespace, Node file, FileExtent last) throws StoreException {
    if (isAtChunkBorder(last.getLength())) {
      return false;
    }
    long block = last.getBlockId();
    long others =
        requireNonNull(blocks.usage(namespace.tx(), List.of(block)).get(block)).users() - 1;
    RowId row = Tables.EXTENTS.row(Tables.extent(file.id(), file.inode().getExtentCount() - 1));
    Iterator<Long> roots = file.cover().spans().stream().map(Span::getRoot).distinct().iterator();
    while (others > 0 && roots.hasNext()) {
      for (LogRecord record :
          new UndoLog(namespace.tx(), roots.next()).historyOf(row, MOST_RECORDS)) {
        FileExtent kept = record.extent();
        others -= kept != null && kept.getBlockId() == block ? 1 : 0;
      }
    }
    return others > 0;
  }

  private boolean replace(Namespace namespace, long id, Blocks.Extent extent, long copy)
      throws IOException {
    Node file = namespace.lock().inode(id, LockMode.EXCLUSIVE);
    Row<FileExtent> row = rowOf(file, extent).orElse(null);
    if (file != null && row != null) {
      namespace.write(
          file, PerInodeTable.EXTENTS, row.key(), row.value(), Extents.onCopy(row.value(), copy));
      blocks.keepForReaders(namespace.tx(), extent.blockId());
      if (extent.offset() == 0 && file.inode().getExtentCount() > 1) {
        blocks.seal(namespace.tx(), copy); // The first of several blocks is always sealed.
      }
    }
    return true;
  }

  /** The extent's row, if the file still has it and is not writing it. */
  private static Optional<Row<FileExtent>> rowOf(@Nullable Node file, Blocks.Extent extent)
      throws StoreException {
    if (file == null || !file.isInTree()) {
      return Optional.empty();
    }
    Writer writer = file.live().getWriter();
    if (writer.getBlockId() != 0 && writer.getBlockOffset() == extent.offset()) {
      return Optional.empty();
    }
    return Extents.overlapping(file, extent.offset(), extent.offset() + 1).stream()
        .filter(row -> Extents.forBlocks(row.value()).equals(extent))
        .findAny();
  }
}
