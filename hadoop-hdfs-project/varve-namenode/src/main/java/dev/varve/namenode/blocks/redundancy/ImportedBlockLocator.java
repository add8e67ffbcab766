package dev.varve.namenode.blocks.redundancy;

import com.google.common.collect.Iterables;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeBlockWalk;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.StorageEntry;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.ImportProgress;
import dev.varve.namenode.blocks.tables.ImportRange;
import dev.varve.namenode.blocks.tables.ImportRanges;
import dev.varve.namenode.blocks.tables.PackedBlock;
import dev.varve.namenode.blocks.tables.PackedBlocks;
import dev.varve.namenode.blocks.tables.ReplicaEntry;
import dev.varve.namenode.blocks.tables.StagedReplicas;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Writes the {@link StagedReplicas} of an import to the blocks' rows, range by range, once safe
 * mode is off. Every NameNode takes a share of the ranges. Each step may be repeated, so it does no
 * harm if two NameNodes work on one range, or if one stops halfway.
 */
public final class ImportedBlockLocator {
  /** The pause between two ranges. */
  public static final Duration INTERVAL = Duration.ofMillis(200);

  private static final Logger LOG = LoggerFactory.getLogger(ImportedBlockLocator.class);
  private static final int BATCH_SIZE = 500;

  /** Indexing a range is quick and speeds up its readers, so it runs well ahead of applying. */
  private static final int RANGES_INDEXED_PER_RUN = 100;

  /** An import that has ended comes back only if the store is restored from a backup. */
  private static final Duration IDLE_INTERVAL = Duration.ofMinutes(1);

  private final BlockContext context;
  private final TransactionRunner runner;
  private final WorkShare workShare;
  private final SafeMode safeMode;
  private long idleUntil;

  public ImportedBlockLocator(BlockContext context, Membership membership, SafeMode safeMode) {
    this.context = context;
    this.runner = context.runner();
    this.workShare = new WorkShare(context, membership);
    this.safeMode = safeMode;
  }

  /** Applies one range of this NameNode's share. In safe mode, open ranges are left open. */
  public synchronized void applyNextRange() throws IOException {
    if (context.clock().millis() < idleUntil) {
      return;
    }
    ImportProgress progress = ImportRanges.readProgress(runner);
    if (progress == null) {
      idleUntil = context.clock().millis() + IDLE_INTERVAL.toMillis();
      return;
    }
    if (progress.getBlocks() == 0) {
      endImport();
      return;
    }
    boolean inSafeMode = safeMode.isOn();
    if (inSafeMode && progress.getClosedRanges() == 0) {
      return;
    }
    if (!inSafeMode && !progress.getStarted()) {
      runner.update(ImportRanges::markStarted);
    }
    List<ImportRange> share =
        runner.read(ImportRanges::list).stream()
            .filter(range -> !inSafeMode || range.getState() != ImportRange.State.OPEN)
            .filter(range -> workShare.includes(range.getNumber()))
            .toList();
    // Closed ranges go first, since full reports are slow in them.
    Optional<ImportRange> next = share.stream().max(Comparator.comparing(ImportRange::getState));

    if (next.isPresent()) {
      index(share.stream().filter(range -> !range.equals(next.get())).toList());
      apply(next.get().getNumber());
    }
  }

  private void index(List<ImportRange> ranges) throws IOException {
    for (ImportRange range :
        Iterables.limit(
            Iterables.filter(ranges, each -> !each.getIndexed()), RANGES_INDEXED_PER_RUN)) {
      checkNotStopping();
      StagedReplicas staged = runner.read(tx -> StagedReplicas.read(tx, range.getNumber()));
      runner.update(tx -> ImportRanges.index(tx, staged));
    }
  }

  private void apply(int range) throws IOException {
    runner.update(tx -> ImportRanges.advance(tx, List.of(range), ImportRange.State.CLOSED));
    StagedReplicas staged = runner.read(tx -> StagedReplicas.read(tx, range));
    List<Long> ids =
        Lists.transform(runner.read(tx -> ImportRanges.blocksOf(tx, range)), PackedBlock::id);
    // Another NameNode deletes what was just read only after it has marked the range applied.
    if (runner.read(tx -> ImportRanges.stateOf(tx, range)) != ImportRange.State.APPLIED) {
      locate(staged, ids);
      invalidateUnknownReplicas(staged, Set.copyOf(ids));
      runner.update(tx -> ImportRanges.advance(tx, List.of(range), ImportRange.State.APPLIED));
    }
    for (List<Long> nodes : Iterables.partition(staged.byNode().keySet(), BATCH_SIZE)) {
      runner.update(tx -> StagedReplicas.delete(tx, range, nodes));
    }
    runner.update(tx -> ImportRanges.remove(tx, range));
  }

  private void locate(StagedReplicas staged, List<Long> ids) throws IOException {
    ListMultimap<Long, ReplicaEntry> replicas = staged.byBlock(id -> true);
    int done = 0;
    while (done < ids.size()) {
      checkNotStopping();

      List<Long> batch = ids.subList(done, Math.min(ids.size(), done + BATCH_SIZE));
      done += runner.write(tx -> context.blocks().stagedReplicas().locate(tx, replicas, batch));
    }
  }

  /** Deals with replicas whose blocks were deleted before the import. None is a future replica. */
  private void invalidateUnknownReplicas(StagedReplicas staged, Set<Long> imported)
      throws IOException {
    for (Map.Entry<Long, PackedBlocks> node : staged.byNode().entrySet()) {
      List<PackedBlock> unknown = PackedBlock.unpack(node.getValue(), id -> !imported.contains(id));
      for (List<PackedBlock> batch : Lists.partition(unknown, BATCH_SIZE)) {
        runner.update(tx -> invalidate(tx, node.getKey(), batch));
      }
    }
  }

  private void invalidate(Transaction tx, long node, List<PackedBlock> replicas)
      throws StoreException {
    if (context.nodes().lock(tx, node, LockMode.SHARED) == null) {
      return;
    }
    Set<Long> ids = new HashSet<>(Lists.transform(replicas, PackedBlock::id));
    // Among the random ids of an old cluster, a new block can have been given one of these.
    ids.removeAll(context.blocks().lock(tx, ids).keySet());
    context.invalidateBlocks().lock(tx, node, ids);
    for (PackedBlock replica : replicas) {
      if (ids.contains(replica.id())) {
        context.invalidateBlocks().add(tx, replica.id(), replica.toReplicaOn(node));
      }
    }
  }

  /**
   * A walk over a DataNode's blocks has missed those that were located behind it. So the walks that
   * matter begin again, and only then may a DataNode leave service.
   */
  private void endImport() throws IOException {
    for (DatanodeDescriptor node : context.nodes().refresh()) {
      if (!node.isLiveAndInService()
          || node.row().getVolumesList().stream().anyMatch(StorageEntry::getFailed)) {
        context
            .nodes()
            .edit(
                node.id(),
                row ->
                    row.setWalk(DatanodeBlockWalk.newBuilder().setAskedIn(row.getVersion() + 1)));
      }
    }
    runner.update(ImportRanges::end);
    LOG.info("Every imported block has its locations");
  }

  private static void checkNotStopping() throws InterruptedIOException {
    if (Thread.currentThread().isInterrupted()) {
      throw new InterruptedIOException("The NameNode is stopping");
    }
  }
}
