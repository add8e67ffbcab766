package dev.varve.namenode.metrics;

import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.proto.ListRequest;
import dev.varve.client.protocol.proto.ListResponse;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.files.OpenFileManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.undolog.SnapshotCatalog;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Instant;
import java.util.LongSummaryStatistics;
import java.util.concurrent.atomic.AtomicLong;

/**
 * The counts that need a scan of whole tables. They are sampled, because keeping them current would
 * make every write update the same few rows.
 *
 * @param inodes includes inodes that are deleted but not yet purged
 * @param snapshotBytes the sum of the bytes that each snapshot alone holds, before replication
 */
public record Inventory(
    Instant takenAt,
    long inodes,
    long openFiles,
    long snapshotRoots,
    long snapshots,
    long snapshotBytes) {
  /** The same counts, known to be right at a later time. */
  Inventory confirmedAt(Instant time) {
    return new Inventory(time, inodes, openFiles, snapshotRoots, snapshots, snapshotBytes);
  }

  /** Scans the store. Must run as a superuser, to see every snapshot. */
  static Inventory take(TransactionRunner runner, SnapshotProtocol snapshots, Instant began)
      throws IOException {
    LongSummaryStatistics exclusiveBytes = new LongSummaryStatistics();
    ListRequest.Builder request = ListRequest.newBuilder();
    do {
      requireNotInterrupted();
      ListResponse page = snapshots.list(request.build());
      page.getSnapshotsList()
          .forEach(snapshot -> exclusiveBytes.accept(snapshot.getExclusiveBytes()));
      request.setCursor(page.getCursor());
    } while (!request.getCursor().isEmpty());
    return new Inventory(
        began,
        inodes(runner),
        countRows(runner, OpenFileManager.TABLE),
        countRows(runner, SnapshotCatalog.SNAPSHOTTABLE),
        exclusiveBytes.getCount(),
        exclusiveBytes.getSum());
  }

  /**
   * Adds up the directories' child counts, since every inode except {@code /} is a child of one.
   */
  private static long inodes(TransactionRunner runner) throws IOException {
    AtomicLong inodes = new AtomicLong(1);
    runner.forEachRow(
        NamespaceTables.DIRECTORIES,
        directory -> {
          requireNotInterrupted();
          inodes.addAndGet(directory.value().getChildCount());
          return true;
        });
    return inodes.get();
  }

  private static long countRows(TransactionRunner runner, Table<?> table) throws IOException {
    AtomicLong rows = new AtomicLong();
    runner.forEachRow(
        table,
        row -> {
          requireNotInterrupted();
          rows.incrementAndGet();
          return true;
        });
    return rows.get();
  }

  private static void requireNotInterrupted() throws InterruptedIOException {
    if (Thread.currentThread().isInterrupted()) {
      throw new InterruptedIOException("The NameNode is stopping");
    }
  }
}
