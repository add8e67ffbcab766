package dev.varve.bench.cluster;

import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import java.util.Collection;

/** What NameNodes have used over some time. A counter that they do not have is NaN. */
record NameNodeCost(
    double seconds,
    double cpuSeconds,
    double rowsRead,
    double rowsLocked,
    double rowsWritten,
    double roundTrips) {
  static final NameNodeCost NONE = new NameNodeCost(0, 0, 0, 0, 0, 0);

  /** The counters of these NameNodes since they started, with the time of {@link Wait#now}. */
  static NameNodeCost of(Collection<NameNodeProcess> nameNodes) throws Exception {
    NameNodeCost sum = NONE;
    for (NameNodeProcess nameNode : nameNodes) {
      double[] store =
          nameNode.metrics(
              "StoreRowsRead", "StoreRowsLocked", "StoreRowsWritten", "StoreRoundTrips");
      sum =
          sum.plus(
              new NameNodeCost(
                  0, nameNode.jvm().cpuSeconds(), store[0], store[1], store[2], store[3]),
              1);
    }
    return sum.plus(new NameNodeCost(Wait.now(), 0, 0, 0, 0, 0), 1);
  }

  NameNodeCost since(NameNodeCost earlier) {
    return plus(earlier, -1);
  }

  /**
   * Takes off the store requests of the same time at the rate of {@code idle}. The CPU time stays
   * whole, because an idle NameNode's is mostly the compiler's.
   */
  NameNodeCost above(NameNodeCost idle) {
    NameNodeCost requests =
        new NameNodeCost(0, 0, idle.rowsRead, idle.rowsLocked, idle.rowsWritten, idle.roundTrips);
    return idle.seconds == 0 ? this : plus(requests, -seconds / idle.seconds);
  }

  NameNodeCost dividedBy(double count) {
    return NONE.plus(this, 1 / count);
  }

  Measurement measurement() {
    String cpu = Report.time(cpuSeconds) + " of CPU";
    return Measurement.ofText(
        Double.isNaN(rowsRead)
            ? "rows n/a; " + cpu
            : "%s rows read, %s locked, %s written; %s round trips; %s"
                .formatted(
                    count(rowsRead),
                    count(rowsLocked),
                    count(rowsWritten),
                    count(roundTrips),
                    cpu));
  }

  /** The idle rate varies, so a small cost can come out below zero. */
  private static String count(double value) {
    return Report.count(Math.max(0, value));
  }

  private NameNodeCost plus(NameNodeCost other, double factor) {
    return new NameNodeCost(
        seconds + factor * other.seconds,
        cpuSeconds + factor * other.cpuSeconds,
        rowsRead + factor * other.rowsRead,
        rowsLocked + factor * other.rowsLocked,
        rowsWritten + factor * other.rowsWritten,
        roundTrips + factor * other.roundTrips);
  }
}
