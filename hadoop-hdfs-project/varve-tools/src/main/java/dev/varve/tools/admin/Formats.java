package dev.varve.tools.admin;

import dev.varve.client.JobStatus;
import java.time.Duration;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import org.apache.hadoop.util.StringUtils.TraditionalBinaryPrefix;

/** Values as people read them. */
final class Formats {
  private Formats() {}

  static String bytes(long bytes) {
    return TraditionalBinaryPrefix.long2String(bytes, "B", 1);
  }

  static String time(Instant time) {
    return time.truncatedTo(ChronoUnit.SECONDS).toString();
  }

  static String schedule(Duration period, int keep) {
    return "every " + Periods.format(period) + ", keep " + keep;
  }

  static String progress(JobStatus job) {
    return job.done() + (job.total().isPresent() ? "/" + job.total().getAsLong() : "");
  }
}
