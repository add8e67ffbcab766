package dev.varve.namenode.blocks.tables;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Visibility;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * The ranges into which an import cuts its blocks, until their locations are in their rows.
 *
 * <p>Writing every replica of a first block report to its block would keep the cluster in safe mode
 * for hours. So while a range is open, reports only add to its {@link StagedReplicas}. It is closed
 * before the first of its blocks gets locations, and later reports then go to the blocks' rows.
 *
 * <p>The lock on the {@link ImportProgress} keeps the two apart: staging takes it shared, and
 * changing the state of a range takes it exclusively.
 */
public final class ImportRanges {
  private static final Table<ImportProgress> PROGRESS =
      Table.declare(2110, "import_progress", ImportProgress.parser());
  private static final Key PROGRESS_KEY = Key.of(0);

  /** Keyed by (0; range). */
  private static final Table<ImportRange> RANGES =
      Table.declare(2120, "import_ranges", ImportRange.parser());

  /** Keyed by range: its blocks as they were imported. */
  private static final Table<PackedBlocks> BLOCKS =
      Table.declare(2500, "import_range_blocks", PackedBlocks.parser());

  private ImportRanges() {}

  /** Adds an open range of these blocks, which are in order of id. */
  public static void add(Transaction tx, int number, List<PackedBlock> blocks)
      throws StoreException {
    tx.put(BLOCKS, Key.of(number), PackedBlock.pack(blocks));
    tx.put(
        RANGES,
        keyOf(number),
        ImportRange.newBuilder()
            .setNumber(number)
            .setFirstId(blocks.get(0).id())
            .setLastId(blocks.get(blocks.size() - 1).id())
            .setBlocks(blocks.size())
            .build());
  }

  /** Completes an import that has added its ranges. */
  public static void begin(Transaction tx, long blocks, long lastStamp) throws StoreException {
    tx.put(
        PROGRESS,
        PROGRESS_KEY,
        ImportProgress.newBuilder().setBlocks(blocks).setLastStamp(lastStamp).build());
  }

  /** Null unless an import still has work to do. */
  public static @Nullable ImportProgress progress(Transaction tx) throws StoreException {
    return tx.read(PROGRESS, PROGRESS_KEY);
  }

  /** The same, in a transaction of its own. */
  public static @Nullable ImportProgress readProgress(TransactionRunner runner) throws IOException {
    return runner.read(tx -> Optional.ofNullable(progress(tx))).orElse(null);
  }

  /** Whether the list of a DataNode's replicas may lack imported ones. */
  public static boolean isPending(Transaction tx) throws StoreException {
    return progress(tx) != null;
  }

  /** The ranges that remain, by number. */
  public static List<ImportRange> list(Transaction tx) throws StoreException {
    List<ImportRange> ranges = new ArrayList<>();
    KeyRange rest = KeyRange.prefix(Key.of(0), StoreLimits.MAX_SCAN_ROWS);
    List<Row<ImportRange>> page;
    do {
      page = tx.scanAll(RANGES, List.of(rest), Visibility.SETTLED).get(0);
      for (Row<ImportRange> row : page) {
        ranges.add(row.value());
        rest = rest.after(row.key());
      }
    } while (page.size() == rest.limit());
    return ranges;
  }

  /** A range's state now, whatever the transaction has read before. */
  public static ImportRange.State stateOf(Transaction tx, int number) throws StoreException {
    List<Row<ImportRange>> found = tx.scan(RANGES, KeyRange.prefix(keyOf(number), 1));
    return found.isEmpty() ? ImportRange.State.APPLIED : found.get(0).value().getState();
  }

  /** A range's blocks as they were imported; none if the range has been removed. */
  public static List<PackedBlock> blocksOf(Transaction tx, int number) throws StoreException {
    return PackedBlock.unpack(
        requireNonNullElse(tx.read(BLOCKS, Key.of(number)), PackedBlocks.getDefaultInstance()));
  }

  /**
   * Returns those of the ranges that are open, and keeps them so until the transaction ends. All of
   * them were open when the progress was {@code seen}, or later.
   */
  public static List<Integer> holdOpen(Transaction tx, List<Integer> numbers, ImportProgress seen)
      throws StoreException {
    if (Objects.equals(seen, tx.lock(PROGRESS, PROGRESS_KEY, LockMode.SHARED))) {
      return numbers;
    }
    tx.prefetchSettled(Lists.transform(numbers, number -> RANGES.rowId(keyOf(number))));
    List<Integer> open = new ArrayList<>();
    for (int number : numbers) {
      ImportRange range = tx.read(RANGES, keyOf(number));
      if (range != null && range.getState() == ImportRange.State.OPEN) {
        open.add(number);
      }
    }
    return open;
  }

  /** Moves each of the ranges on to the state, unless it has got that far. */
  public static void advance(Transaction tx, Collection<Integer> numbers, ImportRange.State state)
      throws StoreException {
    lock(tx, numbers);
    for (int number : numbers) {
      ImportRange range = tx.getLocked(RANGES, keyOf(number));
      if (range != null && range.getStateValue() < state.getNumber()) {
        tx.put(RANGES, keyOf(number), range.toBuilder().setState(state).build());
        if (range.getState() == ImportRange.State.OPEN) {
          edit(tx, progress -> progress.setClosedRanges(progress.getClosedRanges() + 1));
        }
      }
    }
  }

  /** Writes the {@link StagedHolders} of a range, unless it has them or has been removed. */
  public static void index(Transaction tx, StagedReplicas staged) throws StoreException {
    Key key = keyOf(staged.range());
    ImportRange range = tx.lock(RANGES, key, LockMode.EXCLUSIVE);
    if (range != null && !range.getIndexed()) {
      tx.put(RANGES, key, range.toBuilder().setIndexed(true).build());
      StagedHolders.put(tx, staged);
    }
  }

  /** Removes a range that has been applied, and whose staged replicas have been deleted. */
  public static void remove(Transaction tx, int number) throws StoreException {
    lock(tx, List.of(number));
    ImportRange range = tx.getLocked(RANGES, keyOf(number));
    if (range != null) {
      tx.delete(RANGES, keyOf(number));
      tx.delete(BLOCKS, Key.of(number));
      if (range.getIndexed()) {
        StagedHolders.delete(tx, number);
      }
      edit(
          tx,
          progress ->
              progress
                  .setBlocks(progress.getBlocks() - range.getBlocks())
                  .setClosedRanges(progress.getClosedRanges() - 1));
    }
  }

  /** Records that safe mode has been off. */
  public static void markStarted(Transaction tx) throws StoreException {
    lock(tx, List.of());
    edit(tx, progress -> progress.setStarted(true));
  }

  /** Removes the last trace of an import that has no range left. */
  public static void end(Transaction tx) throws StoreException {
    if (tx.lock(PROGRESS, PROGRESS_KEY, LockMode.EXCLUSIVE) != null) {
      tx.delete(PROGRESS, PROGRESS_KEY);
    }
  }

  private static void lock(Transaction tx, Collection<Integer> numbers) throws StoreException {
    List<LockRequest> locks = new ArrayList<>();
    locks.add(LockRequest.on(PROGRESS, PROGRESS_KEY, LockMode.EXCLUSIVE));
    numbers.forEach(number -> locks.add(LockRequest.on(RANGES, keyOf(number), LockMode.EXCLUSIVE)));
    tx.lockOrRestart(locks);
  }

  private static void edit(Transaction tx, Consumer<ImportProgress.Builder> change)
      throws StoreException {
    ImportProgress progress = tx.getLocked(PROGRESS, PROGRESS_KEY);
    if (progress != null) {
      ImportProgress.Builder edited = progress.toBuilder();
      change.accept(edited);
      tx.put(PROGRESS, PROGRESS_KEY, edited.build());
    }
  }

  private static Key keyOf(int number) {
    return Key.of(0).add(number);
  }
}
