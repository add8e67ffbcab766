package dev.varve.namenode.verify;

import dev.varve.namenode.blocks.BlockReference;
import dev.varve.namenode.blocks.BlockReferenceIndex;
import dev.varve.namenode.blocks.tables.ExtentId;
import dev.varve.namenode.files.BlockReferenceIndexer;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.undolog.ExtentReferences;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/**
 * Checks that the {@link BlockReferenceIndex} leads to every extent, and that no row of its
 * overflow table has outlived its extent. A stale entry in a block's own row is allowed: a NameNode
 * of the first release leaves those, and they go with the block.
 */
final class ReferenceIndexChecks {
  private final CheckContext context;
  private final BlockReferenceIndex index;
  private final List<BlockReference> batch = new ArrayList<>();

  ReferenceIndexChecks(CheckContext context, BlockReferenceIndex index) {
    this.context = context;
    this.index = index;
  }

  void run() throws IOException {
    // Damage that has been found already would be reported again, as a wrong index.
    if (context.hasProblems() || !context.query(BlockReferenceIndexer::isComplete)) {
      return;
    }
    context.sweep(
        NamespaceTables.EXTENTS, row -> add(ExtentReferences.ofLive(row.key(), row.value())));
    context.sweep(
        UndoLog.RECORDS,
        row -> {
          UndoRecord record = UndoLog.decode(row);
          FileExtent extent = record.extent();
          if (extent != null) {
            add(ExtentReferences.ofSaved(UndoLog.rootOf(row), record.change(), extent));
          }
        });
    checkBatch();

    context.sweep(
        BlockReferenceIndex.OVERFLOW,
        row -> {
          BlockReference reference = BlockReferenceIndex.decode(row.key());
          context.require(
              !context.query(tx -> ExtentReferences.existing(tx, List.of(reference))).isEmpty(),
              "Block %d names %s, which does not refer to it",
              reference.blockId(),
              describe(reference));
        });
  }

  private void add(BlockReference reference) throws IOException {
    batch.add(reference);
    if (batch.size() >= CheckContext.PAGE_SIZE) {
      checkBatch();
    }
  }

  private void checkBatch() throws IOException {
    for (BlockReference reference : context.query(tx -> index.unindexed(tx, batch))) {
      context.report(
          "Block %d does not name %s, which refers to it",
          reference.blockId(), describe(reference));
    }
    batch.clear();
  }

  private static String describe(BlockReference reference) {
    ExtentId extent = reference.extent();
    return "extent %d of file %d".formatted(extent.getIndex(), extent.getFile())
        + (reference.isLive()
            ? ""
            : " that root %d tagged %d".formatted(extent.getRoot(), extent.getTag()));
  }
}
