package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Iterables;
import com.google.common.math.LongMath;
import dev.varve.dal.Row;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Writer;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.jspecify.annotations.Nullable;

/** Builds the {@link LocatedBlocks} for a range of a file. */
public final class Locations {
  private final Blocks blocks;

  public Locations(Blocks blocks) {
    this.blocks = blocks;
  }

  /**
   * The blocks that hold a range, and the last block. The length leaves out a block that is being
   * written, as clients ask a DataNode for that.
   *
   * @param access what the tokens allow; null for no tokens
   */
  public LocatedBlocks of(
      Tree tree, Node file, long offset, long length, @Nullable AccessMode access)
      throws IOException {
    Writer writer = file.live().getWriter();
    boolean growing = writer.getBlockId() != 0;
    long settled = growing ? writer.getBlockOffset() : file.inode().getLength();
    long until = LongMath.saturatedAdd(offset, Math.max(1, length));
    List<Blocks.Extent> extents = new ArrayList<>();
    for (Row<FileExtent> row : Extents.overlapping(file, offset, Math.min(until, settled))) {
      extents.add(Extents.forBlocks(row.value()));
    }
    int inRange = extents.size() + (growing && until > settled ? 1 : 0);
    if (growing) {
      extents.add(
          new Blocks.Extent(writer.getBlockId(), settled, file.inode().getLength() - settled));
    } else if (settled > 0 && !reaches(extents, settled)) {
      extents.add(Extents.forBlocks(requireNonNull(Extents.last(file))));
    }
    if (extents.isEmpty()) {
      return new LocatedBlocks(0, file.isOpen(), List.of(), null, false, null, null);
    }
    List<LocatedBlock> located =
        blocks
            .locate(tree.tx(), extents, tree.caller().machine(), access)
            .orElseThrow(() -> Extents.misfit(file, "a block has lost its row"));
    return new LocatedBlocks(
        settled,
        file.isOpen(),
        located.subList(0, inRange),
        located.get(located.size() - 1),
        !growing,
        null,
        null);
  }

  private static boolean reaches(List<Blocks.Extent> extents, long end) {
    Blocks.Extent last = Iterables.getLast(extents, null);
    return last != null && last.offset() + last.length() == end;
  }
}
