package dev.varve.namenode.verify;

import com.google.common.base.Ascii;
import com.google.errorprone.annotations.FormatMethod;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.verify.rows.VerifyState;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.nio.BufferUnderflowException;
import java.util.List;
import java.util.NoSuchElementException;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Reads rows for one check, and collects the problems that the check finds. Each read is a
 * transaction of its own, and does not assume that other rows are consistent.
 */
final class CheckContext {
  /** Receives rows. */
  interface RowCheck<V> {
    void check(Row<V> row) throws IOException;
  }

  /** Part of a check. */
  interface Work {
    void run() throws IOException;
  }

  /** A predicate on rows that may read the store. */
  interface RowPredicate<V> {
    boolean test(Row<V> row) throws IOException;
  }

  static final int PAGE_SIZE = 500;
  private static final int MAX_PROBLEMS_LISTED = 100;
  private static final int MAX_PROBLEM_LENGTH = 300;

  private final NamespaceRunner namespaceRunner;
  private final TransactionRunner runner;
  private final BooleanSupplier isAbandoned;
  private final VerifyState.Builder state;
  private final JobNotes notes;

  CheckContext(
      NamespaceRunner namespaceRunner,
      BooleanSupplier isAbandoned,
      VerifyState.Builder state,
      List<JobRow> otherJobs) {
    this.namespaceRunner = namespaceRunner;
    this.runner = namespaceRunner.runner();
    this.isAbandoned = isAbandoned;
    this.state = state;
    this.notes = new JobNotes(state, otherJobs);
  }

  @FormatMethod
  void require(boolean invariant, String problem, @Nullable Object... arguments) {
    if (!invariant) {
      report(problem, arguments);
    }
  }

  @FormatMethod
  void report(String problem, @Nullable Object... arguments) {
    state.setProblemCount(state.getProblemCount() + 1);
    if (state.getProblemsCount() < MAX_PROBLEMS_LISTED) {
      state.addProblems(
          Ascii.truncate(String.format(problem, arguments), MAX_PROBLEM_LENGTH, "..."));
    }
  }

  /**
   * Notes that one item could not be checked because of an unfinished job.
   *
   * @param things what the report calls such items, in the plural
   */
  void noteUnchecked(long job, String things) {
    notes.addUnchecked(job, things);
  }

  boolean hasProblems() {
    return state.getProblemCount() > 0;
  }

  /** Checks each row of a table, and returns how many there are. */
  <V extends MessageLite> long sweep(Table<V> table, RowCheck<V> check) throws IOException {
    AtomicLong rows = new AtomicLong();
    runner
        .store()
        .forEachRow(
            table,
            stored -> {
              rows.incrementAndGet();
              countRow();
              try {
                runReportingCorruptRows(
                    () ->
                        check.check(
                            new Row<>(stored.key(), table.parse(stored.key(), stored.value()))));
              } catch (BufferUnderflowException
                  | NoSuchElementException
                  | IllegalArgumentException e) {
                report("Row %s makes no sense: %s", table.rowId(stored.key()), e);
              }
              return true;
            });
    return rows.get();
  }

  /**
   * Runs the work. If it meets a row that cannot be parsed, the work ends and the row is reported
   * as a problem.
   */
  void runReportingCorruptRows(Work work) throws IOException {
    try {
      work.run();
    } catch (StoreException e) {
      if (!(e.getCause() instanceof InvalidProtocolBufferException)) {
        throw e;
      }
      report("%s", e.getMessage());
    }
  }

  /** Counts a row as checked, and throws if the verification should stop. */
  void countRow() throws IOException {
    throwIfAbandoned();
    state.setRows(state.getRows() + 1);
  }

  private void throwIfAbandoned() throws IOException {
    if (isAbandoned.getAsBoolean()) {
      throw new InterruptedIOException("The job has been cancelled, or the NameNode is stopping");
    }
  }

  /** Visits the rows of one partition in key order, a page at a time. */
  <V extends MessageLite> void scan(Table<V> table, long owner, RowCheck<V> check)
      throws IOException {
    anyMatch(
        table,
        Key.of(owner),
        row -> {
          check.check(row);
          return false;
        });
  }

  /** Whether any of the rows with a prefix passes the test. */
  <V extends MessageLite> boolean anyMatch(Table<V> table, Key prefix, RowPredicate<V> test)
      throws IOException {
    List<Row<V>> page = List.of();
    do {
      page = readPage(table, prefix, page.isEmpty() ? null : page.get(PAGE_SIZE - 1).key());
      for (Row<V> row : page) {
        throwIfAbandoned();
        if (test.test(row)) {
          return true;
        }
      }
    } while (page.size() == PAGE_SIZE);
    return false;
  }

  <V extends MessageLite> List<Row<V>> readPage(Table<V> table, Key prefix, @Nullable Key after)
      throws IOException {
    KeyRange all = KeyRange.prefix(prefix, PAGE_SIZE);
    return runner.read(tx -> tx.scan(table, after == null ? all : all.after(after)));
  }

  <V extends MessageLite> long count(Table<V> table, long owner) throws IOException {
    AtomicLong rows = new AtomicLong();
    scan(table, owner, row -> rows.incrementAndGet());
    return rows.get();
  }

  <V extends MessageLite> @Nullable V read(Table<V> table, Key key) throws IOException {
    return runner.read(tx -> Optional.ofNullable(tx.read(table, key))).orElse(null);
  }

  <T> T query(TransactionRunner.Body<T> body) throws IOException {
    return runner.read(body);
  }

  boolean exists(Table<?> table, Key key) throws IOException {
    return read(table, key) != null;
  }

  /**
   * The directory entry of a live inode; null unless the inode's stored location leads to an entry
   * with that id.
   */
  @Nullable Row<Inode> entryOf(long id) throws IOException {
    InodeLocation location = read(NamespaceTables.LOCATIONS, Key.of(id));
    Inode inode =
        location == null ? null : read(NamespaceTables.ENTRIES, NamespaceTables.entryKey(location));
    return location == null || inode == null || inode.getId() != id
        ? null
        : new Row<>(NamespaceTables.entryKey(location), inode);
  }

  @Nullable Inode inode(long id) throws IOException {
    Row<Inode> entry = entryOf(id);
    return entry == null ? null : entry.value();
  }

  /**
   * Reads through the code that serves clients. If the inode's rows contradict each other, so that
   * a client's call would restart for ever, it reports a problem and returns nothing.
   */
  <T> Optional<T> readAsClient(long inode, NamespaceRunner.ReadBody<T> readBody)
      throws IOException {
    Optional<T> result =
        namespaceRunner.read(
            Caller.SYSTEM,
            reader -> {
              try {
                return Optional.of(readBody.run(reader.uncached()));
              } catch (RestartTransactionException e) {
                return Optional.empty();
              }
            });
    require(result.isPresent(), "Inode %d cannot be read: its rows contradict each other", inode);
    return result;
  }
}
