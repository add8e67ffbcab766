package dev.varve.tools.admin;

import dev.varve.client.JobStatus;
import dev.varve.client.UnconfirmedFiles;
import java.time.Duration;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.util.StringUtils.TraditionalBinaryPrefix;

/** Formats sizes, times and job states for the text output. */
final class TextFormats {
  private TextFormats() {}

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

  /** Describes what a running job is doing, and which job it waits for. */
  static String activity(JobStatus job) {
    List<String> parts = new ArrayList<>();
    job.cancelledBy().ifPresent(user -> parts.add("cancelled by " + user));
    if (!job.phase().isEmpty()) {
      parts.add(job.phase());
    }
    if (job.stall().isEmpty()) {
      job.waitingFor().ifPresent(other -> parts.add("waiting for job " + other));
    }
    return String.join("; ", parts);
  }

  /** Describes a stall, in words that can follow "Job N is". */
  static String stall(JobStatus job, JobStatus.Stall stall) {
    return (stall.job() == job.id() ? "" : "waiting for job " + stall.job() + ", which is ")
        + "STALLED since "
        + time(stall.since())
        + stall.error().map(error -> ": " + error.message()).orElse("");
  }

  static String unconfirmed(UnconfirmedFiles files) {
    return files.count() + (files.count() == 1 ? " open file" : " open files");
  }
}
