package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Iterables;
import com.google.common.math.LongMath;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.FileUnderConstruction;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.jspecify.annotations.Nullable;

/** Builds the {@link LocatedBlocks} for a range of a file. */
public final class BlockLocator {
  private final BlockManager blockManager;

  public BlockLocator(BlockManager blockManager) {
    this.blockManager = blockManager;
  }

  /**
   * The blocks that hold a range, and the last block. The length leaves out a block that is being
   * written, as clients ask a DataNode for that.
   *
   * @param access what the tokens allow; null for no tokens
   */
  public LocatedBlocks locate(
      NamespaceReader reader,
      ResolvedInode file,
      long offset,
      long length,
      @Nullable AccessMode access)
      throws IOException {
    FileUnderConstruction writer = file.liveState().getWriter();
    boolean underConstruction = writer.getBlockId() != 0;
    long completeLength = underConstruction ? writer.getBlockOffset() : file.inode().getLength();
    long until = LongMath.saturatedAdd(offset, Math.max(1, length));
    List<BlockManager.BlockExtent> extents = new ArrayList<>();
    for (Row<FileExtent> row : Extents.overlapping(file, offset, Math.min(until, completeLength))) {
      extents.add(Extents.toBlockExtent(row.value()));
    }
    int inRange = extents.size() + (underConstruction && until > completeLength ? 1 : 0);
    if (underConstruction) {
      extents.add(
          new BlockManager.BlockExtent(
              writer.getBlockId(), completeLength, file.inode().getLength() - completeLength));
    } else if (completeLength > 0 && !reaches(extents, completeLength)) {
      extents.add(Extents.toBlockExtent(requireNonNull(Extents.last(file))));
    }
    if (extents.isEmpty()) {
      return new LocatedBlocks(0, file.isUnderConstruction(), List.of(), null, false, null, null);
    }
    List<LocatedBlock> located =
        blockManager
            .getBlockLocations(reader.tx(), extents, reader.caller().clientMachine(), access)
            .orElseThrow(() -> Extents.inconsistency(file, "a block has lost its row"));
    return new LocatedBlocks(
        completeLength,
        file.isUnderConstruction(),
        located.subList(0, inRange),
        located.get(located.size() - 1),
        !underConstruction,
        null,
        null);
  }

  /**
   * Reads in two round trips what {@link #locate} needs for all the live files of one block, which
   * would otherwise cost two each.
   */
  public void prefetch(NamespaceReader reader, List<ResolvedInode> files) throws IOException {
    List<Key> keys =
        files.stream()
            .filter(file -> file.inode().getExtentCount() == 1 && file.view().equals(reader.live()))
            .map(file -> NamespaceTables.extentKey(file.id(), 0))
            .toList();
    Collection<FileExtent> extents =
        reader.live().readExisting(NamespaceTables.EXTENTS, keys).values();
    blockManager.prefetch(reader.tx(), extents.stream().map(FileExtent::getBlockId).toList());
  }

  private static boolean reaches(List<BlockManager.BlockExtent> extents, long end) {
    BlockManager.BlockExtent last = Iterables.getLast(extents, null);
    return last != null && last.offset() + last.length() == end;
  }
}
