package dev.varve.namenode.namespace;

import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.util.LongSummaryStatistics;

/** How many inodes there are, those that are being deleted or cloned included. */
public record InodeTotals(long files, long directories) {
  /**
   * Reads one row for each directory, so that no write has to keep a total. Meant to be called
   * every few minutes; what changes meanwhile may be missed.
   */
  public static InodeTotals count(TransactionRunner runner) throws IOException {
    LongSummaryStatistics children = new LongSummaryStatistics();
    runner.sweep(
        Tables.DIRECTORIES,
        row -> {
          children.accept(row.value().getChildCount());
          return true;
        });
    return new InodeTotals(
        Math.max(0, 1 + children.getSum() - children.getCount()), children.getCount());
  }
}
