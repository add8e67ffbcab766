package dev.varve.tools.admin;

import com.google.common.base.Ascii;
import com.google.common.base.Strings;
import dev.varve.client.JobStatus;
import java.util.function.Consumer;

/**
 * Shows a job's progress on one line of a terminal, and erases that line at the end. A stall is
 * reported on standard error, even when there is no terminal.
 */
public final class ProgressBar implements Consumer<JobStatus>, AutoCloseable {
  private static final int LINE_WIDTH = 79;
  private static final int BAR_WIDTH = 24;

  private final Terminal terminal;
  private boolean drawn;
  private String lastStall = "";

  ProgressBar(Terminal terminal) {
    this.terminal = terminal;
  }

  /** A bar on this process's terminal, if it has one. */
  public ProgressBar() {
    this(Terminal.system());
  }

  @Override
  public void accept(JobStatus job) {
    String stall = job.stall().map(found -> TextFormats.stall(job, found)).orElse("");
    if (!stall.equals(lastStall)) {
      close();
      terminal.warn("Job " + job.id() + " is " + (stall.isEmpty() ? "no longer stalled" : stall));
      lastStall = stall;
    }
    show(
        "Job "
            + job.id()
            + " "
            + bar(job.done(), job.total().orElse(0))
            + TextFormats.progress(job)
            + " "
            + (stall.isEmpty() ? "" : "STALLED ")
            + TextFormats.activity(job));
  }

  /** Shows the progress of work that is not a job, such as an import. The total is 0 if unknown. */
  public void show(String phase, long done, long total) {
    show(bar(done, total) + done + " " + phase);
  }

  private void show(String line) {
    if (terminal.interactive()) {
      draw(Terminal.escape(line));
      drawn = true;
    }
  }

  @Override
  public void close() {
    if (drawn) {
      draw("");
    }
  }

  private static String bar(long done, long total) {
    if (total <= 0) {
      return "";
    }
    double share = Math.min(1, (double) done / total);
    String filled = Strings.padEnd("#".repeat((int) (share * BAR_WIDTH)), BAR_WIDTH, '-');
    return "[" + filled + "] " + (int) (share * 100) + "% ";
  }

  /** Truncates the line, because a line that has wrapped cannot be overwritten. */
  private void draw(String line) {
    terminal
        .out()
        .print(Strings.padEnd(Ascii.truncate(line, LINE_WIDTH, "..."), LINE_WIDTH, ' ') + "\r");
    terminal.out().flush();
  }
}
