package dev.varve.namenode.cluster;

import dev.varve.dal.Transaction;
import java.time.Clock;
import java.time.Duration;

/** Uses one clock as both cluster time and date, for work outside a NameNode, such as an import. */
record StandaloneTime(Clock calendar) implements ClusterTime {
  @Override
  public long offsetMillis() {
    return 0;
  }

  @Override
  public long dateBefore(Duration age) {
    return calendar.millis() - age.toMillis();
  }

  @Override
  public long runningSince(Transaction tx) {
    return 0;
  }

  @Override
  public void advancePast(long millis) {}
}
