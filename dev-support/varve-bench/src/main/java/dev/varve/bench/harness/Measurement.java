package dev.varve.bench.harness;

/** One result, as a number for computing ratios and as text for a table cell. */
public record Measurement(double value, String text) {

  public static Measurement ofTime(double seconds) {
    return new Measurement(seconds, Report.time(seconds));
  }

  public static Measurement ofCount(double count) {
    return new Measurement(count, Report.count(count));
  }

  public static Measurement measureTime(Samples.Work work) throws Exception {
    return ofTime(Samples.secondsFor(work));
  }

  /** A result without a number, for which no ratio is shown. */
  public static Measurement ofText(String text) {
    return new Measurement(Double.NaN, text);
  }

  public Measurement withRemark(String remark) {
    return new Measurement(value, text + "; " + remark);
  }

  public String ratioTo(Measurement other) {
    return Double.isNaN(value / other.value) ? "" : Report.ratio(value / other.value);
  }
}
