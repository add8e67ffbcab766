package dev.varve.bench.harness;

import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Locale;

/** Markdown tables, printed and saved as they grow. */
public final class Report {
  private final Path file;
  private boolean hasFailures;

  public Report(Path file) {
    this.file = file;
  }

  public void table(String title, String... columns) throws IOException {
    line("");
    line(
        "%s (%d cores, load average %.1f)"
            .formatted(
                title,
                Runtime.getRuntime().availableProcessors(),
                ManagementFactory.getOperatingSystemMXBean().getSystemLoadAverage()));
    line("");
    row(columns);
    line("|---".repeat(columns.length) + "|");
  }

  public void row(String... cells) throws IOException {
    line("| " + String.join(" | ", cells) + " |");
  }

  /** Notes that something could not be measured. The run goes on without it. */
  public void failure(String what, Exception cause) {
    hasFailures = true;
    System.err.println(what + " failed:");
    cause.printStackTrace(System.err);
  }

  public boolean hasFailures() {
    return hasFailures;
  }

  public static String count(double value) {
    return String.format(Locale.ROOT, "%,.0f", value);
  }

  public static String ratio(double value) {
    return String.format(
        Locale.ROOT, value >= 10 ? "%.0fx" : value >= 0.1 ? "%.2fx" : "%.3fx", value);
  }

  public static String time(double seconds) {
    return seconds >= 1
        ? String.format(Locale.ROOT, "%.1f s", seconds)
        : String.format(Locale.ROOT, seconds >= 0.01 ? "%.0f ms" : "%.2f ms", seconds * 1e3);
  }

  private void line(String text) throws IOException {
    System.out.println(text);
    Files.writeString(file, text + "\n", StandardOpenOption.CREATE, StandardOpenOption.APPEND);
  }
}
