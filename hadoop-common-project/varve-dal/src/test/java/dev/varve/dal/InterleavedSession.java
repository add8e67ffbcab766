package dev.varve.dal;

import dev.varve.dal.spi.Scan;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.StoredRow;
import dev.varve.dal.spi.Visibility;
import dev.varve.dal.spi.Write;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;

/** Cuts a real session's requests into the pieces that an {@link Interleaving} asks for. */
final class InterleavedSession implements Session {
  private final Session real;
  private final Interleaving interleaving;
  private final HiddenRows hidden;
  private final ExclusiveLockTracker exclusive;
  private final List<LockRequest> held = new ArrayList<>();

  InterleavedSession(
      Session real, Interleaving interleaving, HiddenRows hidden, ExclusiveLockTracker exclusive) {
    this.real = real;
    this.interleaving = interleaving;
    this.hidden = hidden;
    this.exclusive = exclusive;
  }

  @Override
  public List<StoredRow> read(List<RowId> rows, Visibility visibility) throws StoreException {
    StoredRow[] found = new StoredRow[rows.size()];
    List<Integer> order = interleaving.inAnyOrder(IntStream.range(0, rows.size()).boxed().toList());
    for (int done = 0; done < rows.size(); ) {
      int size = interleaving.nextBatchSize(rows.size() - done, done, false);
      List<RowId> piece = order.subList(done, done + size).stream().map(rows::get).toList();
      interleaving.beforeRead(piece.get(0), held);
      List<StoredRow> values = real.read(piece, visibility);
      if (visibility == Visibility.SETTLED) {
        exclusive.awaitOthers(this, piece::contains);
        hidden.show(piece);
      }
      for (int i = 0; i < size; i++) {
        found[order.get(done++)] =
            visibility == Visibility.SETTLED
                ? values.get(i)
                : hidden.mask(piece.get(i), values.get(i));
      }
    }
    return Arrays.asList(found);
  }

  @Override
  public List<StoredRow> lock(List<LockRequest> locks) throws StoreException {
    held.addAll(locks);
    List<StoredRow> found = real.lock(locks);
    for (int i = 0; i < locks.size() && interleaving.waitsForLocks(); i++) {
      if (locks.get(i).mode() == LockMode.EXCLUSIVE && found.get(i) != null) {
        exclusive.add(locks.get(i).row(), this);
      }
    }
    hidden.show(locks.stream().map(LockRequest::row).toList());
    return found;
  }

  @Override
  public List<List<StoredRow>> scan(List<Scan> scans, Visibility visibility) throws StoreException {
    if (!interleaving.splitsScans() && hidden.isEmpty()) {
      scans.stream()
          .findFirst()
          .ifPresent(
              first -> interleaving.beforeRead(first.table().rowId(first.range().from()), held));
      return real.scan(scans, visibility);
    }
    List<List<StoredRow>> found = new ArrayList<>();
    for (Scan scan : scans) {
      found.add(scanInBatches(scan.table(), scan.range(), visibility));
    }
    return found;
  }

  @Override
  public boolean readsWereAtomic() {
    return interleaving.keepsRequestsWhole() && real.readsWereAtomic();
  }

  @Override
  public boolean hasAtomicScans() {
    return interleaving.keepsRequestsWhole() && real.hasAtomicScans();
  }

  @Override
  public void commit(List<Write> writes) throws StoreException {
    List<RowId> rows = writes.stream().map(Write::row).toList();
    boolean splits = !rows.isEmpty() && interleaving.splitsCommits();
    try {
      if (splits) {
        hidden.reserve(this, rows);
        hidden.hide(this, rows, real.read(rows, Visibility.SETTLED));
      }
      real.commit(writes);
      exclusive.release(this);
      if (splits) {
        interleaving.duringCommit(rows);
      }
    } finally {
      hidden.show(rows);
    }
  }

  @Override
  public void close() {
    exclusive.release(this);
    real.close();
  }

  private List<StoredRow> scanInBatches(Table<?> table, KeyRange range, Visibility visibility)
      throws StoreException {
    List<StoredRow> found = new ArrayList<>();
    Key from = range.from();
    while (found.size() < range.limit()) {
      int size = interleaving.nextBatchSize(range.limit() - found.size(), found.size(), true);
      interleaving.beforeRead(table.rowId(from), held);
      KeyRange asked = new KeyRange(from, range.until(), size);
      List<StoredRow> batch = real.scan(List.of(new Scan(table, asked)), visibility).get(0);
      boolean isLast = batch.size() < size;
      from = isLast ? from : batch.get(size - 1).key().successor();
      Scan covered = new Scan(table, isLast ? asked : asked.before(from));
      if (visibility == Visibility.SETTLED) {
        exclusive.awaitOthers(
            this, row -> row.table() == table && covered.range().contains(row.key()));
        hidden.show(covered);
      }
      found.addAll(visibility == Visibility.SETTLED ? batch : hidden.mask(covered, batch));
      if (isLast) {
        break;
      }
    }
    return found.subList(0, Math.min(found.size(), range.limit()));
  }
}
