package dev.varve.namenode.verify;

import com.google.common.hash.Hashing;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.blocks.tables.BlockPhase;
import dev.varve.namenode.files.OpenFileManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.undolog.UndoLog;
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
  private static final int BUCKETS = 1 << 16;
  private static final int MAX_BUCKETS_REPORTED = 32;

  private record Reference(long block, int replication) {}

  private interface ReferenceVisitor {
    /**
     * The count is positive for an extent that refers to the block, and negative for the references
     * that the block's own row counts.
     */
    void visit(Reference reference, long count);
  }

  private final CheckContext context;
  private final BlockInspector blockInspector;

  BlockChecks(CheckContext context, BlockInspector blockInspector) {
    this.context = context;
    this.blockInspector = blockInspector;
  }

  void run() throws IOException {
    checkReferences();
    checkLengths();
    checkWriters();
  }

  private void checkReferences() throws IOException {
    long[] buckets = new long[BUCKETS];
    forEachReference((reference, count) -> buckets[bucketOf(reference)] += count * hash(reference));
    List<Integer> mismatched =
        IntStream.range(0, BUCKETS).filter(bucket -> buckets[bucket] != 0).boxed().toList();
    if (mismatched.isEmpty()) {
      return;
    }
    Set<Integer> reported =
        Set.copyOf(mismatched.subList(0, Math.min(mismatched.size(), MAX_BUCKETS_REPORTED)));
    Map<Reference, Long> differences = new LinkedHashMap<>();
    forEachReference(
        (reference, count) -> {
          if (reported.contains(bucketOf(reference))) {
            differences.merge(
                reference, count, (one, other) -> one + other == 0 ? null : one + other);
          }
        });
    differences.forEach(
        (reference, count) ->
            context.report(
                "Block %d counts %d too %s references that ask for %d replicas",
                reference.block,
                Math.abs(count),
                count > 0 ? "few" : "many",
                reference.replication));
    context.require(
        mismatched.size() == reported.size(),
        "At least %d more blocks count their references wrongly",
        mismatched.size() - reported.size());
  }

  private void forEachReference(ReferenceVisitor visitor) throws IOException {
    forEachExtent(
        extent -> visitor.visit(new Reference(extent.getBlockId(), extent.getReplication()), 1));
    blockInspector.forEach(
        block -> {
          context.countRow();
          block
              .references()
              .forEach(
                  (replication, count) ->
                      visitor.visit(new Reference(block.id(), replication), -count));
          return true;
        });
  }

  private void checkLengths() throws IOException {
    forEachExtent(
        extent -> {
          BlockInspector.BlockDetails block = lookUp(extent.getBlockId());
          if (block == null) {
            context.report("Block %d is referred to, but does not exist", extent.getBlockId());
          } else if (block.phase() == BlockPhase.AT_REST && block.length() < extent.getLength()) {
            context.report(
                "Block %d has %d bytes, but a file sees %d",
                block.id(), block.length(), extent.getLength());
          }
        });
  }

  private void checkWriters() throws IOException {
    blockInspector.forEach(
        block -> {
          context.countRow();
          Inode file = block.writer() == 0 ? null : context.inode(block.writer());
          context.require(
              block.writer() == 0
                  || (file != null && file.getLive().getWriter().getBlockId() == block.id()),
              "Block %d names inode %d as its writer, which is not writing it",
              block.id(),
              block.writer());
          return true;
        });
    context.sweep(
        OpenFileManager.TABLE,
        row -> {
          Inode file = context.inode(row.key().columns().nextLong());
          long writing = file == null ? 0 : file.getLive().getWriter().getBlockId();
          if (file != null && writing != 0) {
            BlockInspector.BlockDetails block = lookUp(writing);
            context.require(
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
    context.sweep(NamespaceTables.EXTENTS, row -> check.check(row.value()));
    context.sweep(
        UndoLog.RECORDS,
        row -> {
          FileExtent extent = UndoLog.decode(row).extent();
          if (extent != null) {
            check.check(extent);
          }
        });
  }

  private BlockInspector.@Nullable BlockDetails lookUp(long block) throws IOException {
    return blockInspector.lookUp(List.of(block)).get(block);
  }

  private static int bucketOf(Reference reference) {
    return Math.floorMod(reference.block, BUCKETS);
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
