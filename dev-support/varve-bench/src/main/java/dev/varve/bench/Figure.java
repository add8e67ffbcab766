package dev.varve.bench;

/** One result, as a number for computing ratios and as text for a table cell. */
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

  /** A result without a number, for which no ratio is shown. */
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
