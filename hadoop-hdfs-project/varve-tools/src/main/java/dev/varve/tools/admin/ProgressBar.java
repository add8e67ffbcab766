package dev.varve.tools.admin;

import com.google.common.base.Ascii;
import com.google.common.base.Strings;
import dev.varve.client.JobStatus;
import java.util.function.Consumer;

/** Shows a job's progress on one line of a terminal, and wipes it at the end. */
final class ProgressBar implements Consumer<JobStatus>, AutoCloseable {
  private static final int LINE_WIDTH = 79;
  private static final int BAR_WIDTH = 24;

  private final Terminal terminal;
  private boolean drawn;

  ProgressBar(Terminal terminal) {
    this.terminal = terminal;
  }

  @Override
  public void accept(JobStatus job) {
    if (terminal.interactive()) {
      draw(
          Terminal.printable(
              "Job " + job.id() + " " + bar(job) + Formats.progress(job) + " " + job.phase()));
      drawn = true;
    }
  }

  @Override
  public void close() {
    if (drawn) {
      draw("");
    }
  }

  private static String bar(JobStatus job) {
    long total = job.total().orElse(0);
    if (total <= 0) {
      return "";
    }
    double share = Math.min(1, (double) job.done() / total);
    String filled = Strings.padEnd("#".repeat((int) (share * BAR_WIDTH)), BAR_WIDTH, '-');
    return "[" + filled + "] " + (int) (share * 100) + "% ";
  }

  /** A line that wrapped could not be drawn over. */
  private void draw(String line) {
    terminal
        .out()
        .print(Strings.padEnd(Ascii.truncate(line, LINE_WIDTH, "..."), LINE_WIDTH, ' ') + "\r");
    terminal.out().flush();
  }
}
