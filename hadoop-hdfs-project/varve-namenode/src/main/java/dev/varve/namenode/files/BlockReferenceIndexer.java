package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockReference;
import dev.varve.namenode.blocks.BlockReferenceIndex;
import dev.varve.namenode.blocks.tables.ReferenceIndexState;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.PreparingWorker;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.ExtentReferences;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.function.BooleanSupplier;

/**
 * Runs the {@code index-references} job, which completes the {@link BlockReferenceIndex} after an
 * upgrade. By then every writer keeps the index, so only older references can be wrong in it. The
 * job sweeps the live extents and the undo logs for those that lack an entry, and the overflow
 * table for entries that have outlived their extent.
 *
 * <p>A sweep cannot be resumed, so each is the preparation of one step, and commits its repairs in
 * batches. One that is repeated only reads what has been repaired already.
 */
public final class BlockReferenceIndexer implements PreparingWorker<ReferenceIndexState> {
  private static final JobKind<ReferenceIndexState> KIND =
      new JobKind<>("index-references", ReferenceIndexState.parser());
  private static final int BATCH_SIZE = 500;

  private interface Sweep {
    void run(TransactionRunner runner, ExtentReferences.Visitor visitor) throws IOException;
  }

  /** Picks, without locks, the references whose entries seem wrong. */
  private interface Check {
    List<BlockReference> suspects(Transaction tx, List<BlockReference> batch) throws IOException;
  }

  private record Pass(Sweep sweep, Check check) {}

  private final TransactionRunner runner;
  private final JobLauncher jobs;
  private final BlockReferenceIndex index;
  private final List<Pass> passes;

  public BlockReferenceIndexer(
      TransactionRunner runner, JobLauncher jobs, BlockReferenceIndex index) {
    this.runner = runner;
    this.jobs = jobs;
    this.index = index;
    this.passes =
        List.of(
            new Pass(ExtentReferences::sweepLive, index::unindexed),
            new Pass(ExtentReferences::sweepSaved, index::unindexed),
            new Pass(BlockReferenceIndexer::sweepOverflow, BlockReferenceIndexer::stale));
  }

  /** Marks the index as complete, in a file system that is new or has just been imported. */
  public static void format(Transaction tx) throws StoreException {
    Inode.Builder root =
        requireNonNull(tx.readSettled(NamespaceTables.ENTRIES, NamespaceTables.ROOT_ENTRY_KEY))
            .toBuilder();
    root.getLiveBuilder().setReferencesIndexed(true);
    tx.put(NamespaceTables.ENTRIES, NamespaceTables.ROOT_ENTRY_KEY, root.build());
  }

  /** Whether every reference has an entry. Once that is so, it stays so. */
  public static boolean isComplete(Transaction tx) throws StoreException {
    Inode root = tx.read(NamespaceTables.ENTRIES, NamespaceTables.ROOT_ENTRY_KEY);
    return root != null && root.getLive().getReferencesIndexed();
  }

  /** Starts the job. No NameNode of the first release may be left. */
  public void start(Transaction tx) throws IOException {
    jobs.start(tx, KIND, ReferenceIndexState.getDefaultInstance());
  }

  @Override
  public JobKind<ReferenceIndexState> kind() {
    return KIND;
  }

  @Override
  public ReferenceIndexState cancel(Step step, ReferenceIndexState state)
      throws NotCancellableException {
    throw new NotCancellableException("it builds an index that the upgraded store needs");
  }

  @Override
  public boolean needsPreparation(ReferenceIndexState state) {
    return state.getSweepsDone() < passes.size();
  }

  @Override
  public ReferenceIndexState prepare(ReferenceIndexState state, BooleanSupplier isAbandoned)
      throws IOException {
    Pass pass = passes.get(state.getSweepsDone());
    List<BlockReference> batch = new ArrayList<>();
    pass.sweep.run(
        runner,
        reference -> {
          if (isAbandoned.getAsBoolean()) {
            throw new InterruptedIOException("The NameNode is stopping");
          }
          batch.add(reference);
          if (batch.size() == BATCH_SIZE) {
            repair(pass.check, batch);
            batch.clear();
          }
        });
    repair(pass.check, batch);
    return state.toBuilder().setSweepsDone(state.getSweepsDone() + 1).build();
  }

  @Override
  public Progress<ReferenceIndexState> step(Step step, ReferenceIndexState state)
      throws IOException {
    if (state.getMarkComplete()) {
      ResolvedInode root =
          requireNonNull(
              step.namespace().lock().inode(NamespaceTables.ROOT_INODE_ID, LockMode.EXCLUSIVE));
      step.namespace().updateLive(root, live -> live.setReferencesIndexed(true));
      return Progress.finished(state);
    }
    // In a step of its own, which may have to wait for the root, so that no sweep is repeated then.
    return Progress.more(state.toBuilder().setMarkComplete(!needsPreparation(state)).build())
        .withDoneAndTotal(state.getSweepsDone(), passes.size());
  }

  private void repair(Check check, List<BlockReference> batch) throws IOException {
    List<BlockReference> suspects = runner.read(tx -> check.suspects(tx, batch));
    if (!suspects.isEmpty()) {
      runner.update(
          tx -> {
            // Whoever adds or drops one of these references needs the same locks to commit.
            index.lock(tx, suspects);
            index.repair(tx, suspects, ExtentReferences.existing(tx, suspects));
          });
    }
  }

  private static void sweepOverflow(TransactionRunner runner, ExtentReferences.Visitor visitor)
      throws IOException {
    runner.forEachRow(
        BlockReferenceIndex.OVERFLOW,
        row -> {
          visitor.visit(BlockReferenceIndex.decode(row.key()));
          return true;
        });
  }

  private static List<BlockReference> stale(Transaction tx, List<BlockReference> batch)
      throws StoreException {
    Set<BlockReference> existing = ExtentReferences.existing(tx, batch);
    return batch.stream().filter(reference -> !existing.contains(reference)).toList();
  }
}
