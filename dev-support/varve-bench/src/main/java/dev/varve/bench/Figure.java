package dev.varve.bench;

/** What was measured, as a number for ratios and as a cell of a table. */
record Figure(double value, String text) {
  /** Measures one thing on a cluster. */
  interface Source {
    Figure of(Cluster cluster) throws Exception;
  }

  static Figure ofTime(double seconds) {
    return new Figure(seconds, Report.time(seconds));
  }

  static Figure ofCount(double count) {
    return new Figure(count, Report.count(count));
  }

  static Figure timeOf(Samples.Work work) throws Exception {
    return ofTime(Samples.secondsFor(work));
  }

  /** Something that has no ratio to anything. */
  static Figure ofText(String text) {
    return new Figure(Double.NaN, text);
  }

  Figure noting(String remark) {
    return new Figure(value, text + "; " + remark);
  }

  String ratioTo(Figure other) {
    return Double.isNaN(value / other.value) ? "" : Report.ratio(value / other.value);
  }
}
