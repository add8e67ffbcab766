package dev.varve.namenode.undolog;

import com.google.common.annotations.VisibleForTesting;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.TooLargeException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.IndexingState;
import dev.varve.namenode.inode.rows.ListingWindow;
import dev.varve.namenode.inode.rows.UndoValue;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.IntStream;

/**
 * Extends the {@link ListingIndex} of a snapshot root's directories as snapshots are taken. In one
 * pass it reads the changes between a snapshot and the next, and updates the index of each changed
 * directory that has a long history. Its position is stored, so any NameNode may take the next
 * step.
 */
public final class ListingIndexer {
  /** How many undo records even the smallest directory may have before it gets an index. */
  private static final int MIN_RECORDS = 32;

  private static final int BATCH_SIZE = 500;

  private final TransactionRunner runner;
  private final Function<Transaction, UndoLogContext> contextFactory;
  private final int minRecords;
  private final int batchSize;

  public ListingIndexer(
      TransactionRunner runner, Function<Transaction, UndoLogContext> contextFactory) {
    this(runner, contextFactory, MIN_RECORDS, BATCH_SIZE);
  }

  @VisibleForTesting
  public ListingIndexer(
      TransactionRunner runner,
      Function<Transaction, UndoLogContext> contextFactory,
      int minRecords,
      int batchSize) {
    this.contextFactory = contextFactory;
    this.runner = runner;
    this.minRecords = minRecords;
    this.batchSize = batchSize;
  }

  /** Does one transaction's work for a snapshot root, and returns whether there was any to do. */
  public boolean step(long root) throws IOException {
    return run(root, IndexingStep::advance);
  }

  /**
   * Asks the next steps to consider some directories, although these have not changed between two
   * snapshots. Returns false if the snapshot root has other work to finish first.
   */
  public boolean request(long root, List<Long> directories) throws IOException {
    return run(root, step -> step.enqueue(directories));
  }

  /**
   * Returns the snapshot roots whose index has steps left to take.
   *
   * @param newestSnapshots the id of the newest snapshot of each snapshot root to ask about
   */
  public static List<Long> rootsWithWork(RowView live, Map<Long, Long> newestSnapshots)
      throws StoreException {
    Map<Key, IndexingState> states =
        live.readExisting(
            ListingIndex.STATES, newestSnapshots.keySet().stream().map(Key::of).toList());
    List<Long> withWork = new ArrayList<>();
    newestSnapshots.forEach(
        (root, newest) -> {
          IndexingState state =
              states.getOrDefault(Key.of(root), IndexingState.getDefaultInstance());
          if (newest > state.getThrough() || state.getDirectoriesCount() > 0) {
            withWork.add(root);
          }
        });
    return withWork;
  }

  private boolean run(long root, Work work) throws IOException {
    for (int size = batchSize; ; size /= 2) {
      int budget = size;
      try {
        // There is no need to wait for the disk: a store that loses a commit loses the later ones
        // too.
        return runner.write(tx -> new IndexingStep(tx, root, budget).commit(work), onDisk -> {});
      } catch (TooLargeException e) {
        if (size == 1) {
          throw e;
        }
      }
    }
  }

  private interface Work {
    boolean run(IndexingStep step) throws StoreException;
  }

  /** One transaction. It takes its locks last, so that it keeps no user waiting. */
  private final class IndexingStep {
    private final UndoLogContext context;
    private final long root;
    private final IndexingState before;
    private final IndexingState.Builder state;
    private final Set<Long> reliedOn = new HashSet<>();
    private int budget;

    IndexingStep(Transaction tx, long root, int budget) throws StoreException {
      this.context = contextFactory.apply(tx);
      this.root = root;
      this.before = ListingIndex.stateOf(tx, root);
      this.state = before.toBuilder();
      this.budget = budget;
    }

    boolean commit(Work work) throws StoreException {
      boolean result = work.run(this);
      if (!state.build().equals(before) || !reliedOn.isEmpty()) {
        reliedOn.remove(0L);
        ListingIndex.commit(context, root, reliedOn, before, state.build());
      }
      return result;
    }

    boolean enqueue(List<Long> directories) throws StoreException {
      if (state.getDirectoriesCount() > 0
          || context.catalog().newestThrough(root, Long.MAX_VALUE - 1) > state.getThrough()) {
        return false;
      }
      if (state.getThrough() != 0) {
        endPass();
        state.addAllDirectories(candidatesAmong(directories));
      }
      return true;
    }

    boolean advance() throws StoreException {
      if (state.getLater() != 0 && !(exists(state.getEarlier()) && exists(state.getLater()))) {
        endPass();
      }
      if (state.getLater() == 0 && state.getDirectoriesCount() == 0 && !beginPass()) {
        return false;
      }
      reliedOn.add(state.getEarlier());
      reliedOn.add(state.getLater());
      while (budget > 0) {
        if (state.getDirectoriesCount() > 0) {
          buildWindows();
        } else if (state.getEarlier() != 0 && state.getStripe() < UndoLog.PARTITIONS) {
          findDirectories();
        } else {
          state.setThrough(Math.max(state.getThrough(), state.getLater()));
          endPass();
          break;
        }
      }
      return true;
    }

    /**
     * Once the newest snapshots are deleted, changes get the tag of the one before them again. So a
     * pass starts from a snapshot that exists, even if that means reading some changes twice.
     */
    private boolean beginPass() throws StoreException {
      state.setLater(context.catalog().oldestAfter(root, state.getThrough()));
      if (state.getLater() != 0) {
        state.setEarlier(context.catalog().newestThrough(root, state.getThrough()));
      }
      return state.getLater() != 0;
    }

    private void endPass() {
      state.clearEarlier().clearLater().clearStripe().clearAfter().clearDirectories().clearTask();
    }

    private boolean exists(long snapshot) throws StoreException {
      return context.catalog().byId(root, snapshot) != null;
    }

    private void findDirectories() throws StoreException {
      List<RowChange> changes =
          new UndoLog(context.tx(), root)
              .changes(
                  state.getStripe(),
                  state.getEarlier(),
                  state.getLater(),
                  RowChange.fromBytes(state.getAfter()),
                  budget);
      if (changes.size() < budget) {
        state.setStripe(state.getStripe() + 1).clearAfter();
      } else {
        state.setAfter(changes.get(budget - 1).toBytes());
      }
      budget -= changes.size();
      state.addAllDirectories(
          candidatesAmong(
              changes.stream()
                  .filter(change -> change.row().table() == NamespaceTables.ENTRIES)
                  .map(RowChange::owner)
                  .distinct()
                  .toList()));
    }

    /** The directories that have a window already, or enough undo records to need one. */
    private List<Long> candidatesAmong(List<Long> directories) throws StoreException {
      UndoLog log = new UndoLog(context.tx(), root);
      List<KeyRange> windows = new ArrayList<>();
      List<KeyRange> records = new ArrayList<>();
      for (long directory : directories) {
        windows.add(new ListingIndex(context, root, directory).windowsFrom(Long.MAX_VALUE));
        records.add(log.rangeOf(NamespaceTables.ENTRIES, directory, minRecords + 1));
      }
      Transaction tx = context.tx();
      List<List<Row<ListingWindow>>> indexed =
          tx.scanAll(ListingIndex.WINDOWS, windows, Visibility.SETTLED);
      List<List<Row<UndoValue>>> logged = tx.scanAll(UndoLog.RECORDS, records, Visibility.SETTLED);
      return IntStream.range(0, directories.size())
          .filter(i -> !indexed.get(i).isEmpty() || logged.get(i).size() > minRecords)
          .mapToObj(directories::get)
          .toList();
    }

    private void buildWindows() throws StoreException {
      WindowBuilder builder = new WindowBuilder(context, root, state, minRecords);
      while (budget > 0 && !builder.isDone()) {
        budget -= 1 + builder.advance(budget);
        reliedOn.add(builder.snapshot());
      }
      if (builder.isDone()) {
        List<Long> rest =
            List.copyOf(state.getDirectoriesList().subList(1, state.getDirectoriesCount()));
        state.clearTask().clearDirectories().addAllDirectories(rest);
      }
    }
  }
}
