package dev.varve.bench;

/** One result, as a number for computing ratios and as text for a table cell. */
record Measurement(double value, String text) {
  /** Measures one thing on a cluster. */
  interface Source {
    Measurement of(BenchCluster cluster) throws Exception;
  }

  static Measurement ofTime(double seconds) {
    return new Measurement(seconds, Report.time(seconds));
  }

  static Measurement ofCount(double count) {
    return new Measurement(count, Report.count(count));
  }

  static Measurement measureTime(Samples.Work work) throws Exception {
    return ofTime(Samples.secondsFor(work));
  }

  /** A result without a number, for which no ratio is shown. */
  static Measurement ofText(String text) {
    return new Measurement(Double.NaN, text);
  }

  Measurement withRemark(String remark) {
    return new Measurement(value, text + "; " + remark);
  }

  String ratioTo(Measurement other) {
    return Double.isNaN(value / other.value) ? "" : Report.ratio(value / other.value);
  }
}
