package dev.varve.namenode.verify;

import com.google.common.hash.Hashing;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.files.OpenFiles;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * Checks that each block counts the references that live extents and undo records make to it, is as
 * long as those extents, and agrees with its file about who is writing it.
 *
 * <p>References are compared in fixed memory. The extents add a hash of each reference to one of a
 * fixed number of buckets, and the blocks subtract theirs. Only the blocks of the buckets that do
 * not end at zero are then counted one by one.
 */
final class BlockChecks {
  private static final int SUMS = 1 << 16;
  private static final int MOST_SUMS_EXPLAINED = 32;

  private record Reference(long block, int replication) {}

  private interface Tally {
    /**
     * The count is positive for an extent that refers to the block, and negative for the references
     * that the block's own row counts.
     */
    void add(Reference reference, long count);
  }

  private final Inspection inspection;
  private final BlockInspector blocks;

  BlockChecks(Inspection inspection, BlockInspector blocks) {
    this.inspection = inspection;
    this.blocks = blocks;
  }

  void run() throws IOException {
    checkReferences();
    checkLengths();
    checkWriters();
  }

  private void checkReferences() throws IOException {
    long[] sums = new long[SUMS];
    tally((reference, count) -> sums[sumOf(reference)] += count * hash(reference));
    List<Integer> uneven = IntStream.range(0, SUMS).filter(sum -> sums[sum] != 0).boxed().toList();
    if (uneven.isEmpty()) {
      return;
    }
    Set<Integer> explained =
        Set.copyOf(uneven.subList(0, Math.min(uneven.size(), MOST_SUMS_EXPLAINED)));
    Map<Reference, Long> surplus = new LinkedHashMap<>();
    tally(
        (reference, count) -> {
          if (explained.contains(sumOf(reference))) {
            surplus.merge(reference, count, (one, other) -> one + other == 0 ? null : one + other);
          }
        });
    surplus.forEach(
        (reference, count) ->
            inspection.report(
                "Block %d counts %d too %s references that ask for %d replicas",
                reference.block,
                Math.abs(count),
                count > 0 ? "few" : "many",
                reference.replication));
    inspection.require(
        uneven.size() == explained.size(),
        "At least %d more blocks count their references wrongly",
        uneven.size() - explained.size());
  }

  private void tally(Tally tally) throws IOException {
    forEachExtent(
        extent -> tally.add(new Reference(extent.getBlockId(), extent.getReplication()), 1));
    blocks.forEach(
        block -> {
          inspection.countRow();
          block
              .references()
              .forEach(
                  (replication, count) ->
                      tally.add(new Reference(block.id(), replication), -count));
          return true;
        });
  }

  private void checkLengths() throws IOException {
    forEachExtent(
        extent -> {
          BlockInspector.Details block = lookUp(extent.getBlockId());
          if (block == null) {
            inspection.report("Block %d is referred to, but does not exist", extent.getBlockId());
          } else if (block.phase() == Phase.AT_REST && block.length() < extent.getLength()) {
            inspection.report(
                "Block %d has %d bytes, but a file sees %d",
                block.id(), block.length(), extent.getLength());
          }
        });
  }

  private void checkWriters() throws IOException {
    blocks.forEach(
        block -> {
          inspection.countRow();
          Inode file = block.writer() == 0 ? null : inspection.inode(block.writer());
          inspection.require(
              block.writer() == 0
                  || (file != null && file.getLive().getWriter().getBlockId() == block.id()),
              "Block %d names inode %d as its writer, which is not writing it",
              block.id(),
              block.writer());
          return true;
        });
    inspection.sweep(
        OpenFiles.TABLE,
        row -> {
          Inode file = inspection.inode(row.key().columns().nextLong());
          long writing = file == null ? 0 : file.getLive().getWriter().getBlockId();
          if (file != null && writing != 0) {
            BlockInspector.Details block = lookUp(writing);
            inspection.require(
                block != null && block.writer() == file.getId(),
                "File %d is writing block %d, which does not know that",
                file.getId(),
                writing);
          }
        });
  }

  private interface ExtentCheck {
    void check(FileExtent extent) throws IOException;
  }

  private void forEachExtent(ExtentCheck check) throws IOException {
    inspection.sweep(Tables.EXTENTS, row -> check.check(row.value()));
    inspection.sweep(
        UndoLog.RECORDS,
        row -> {
          FileExtent extent = UndoLog.decode(row).extent();
          if (extent != null) {
            check.check(extent);
          }
        });
  }

  private BlockInspector.@Nullable Details lookUp(long block) throws IOException {
    return blocks.lookUp(List.of(block)).get(block);
  }

  private static int sumOf(Reference reference) {
    return Math.floorMod(reference.block, SUMS);
  }

  private static long hash(Reference reference) {
    return Hashing.murmur3_128()
        .newHasher()
        .putLong(reference.block)
        .putInt(reference.replication)
        .hash()
        .asLong();
  }
}
