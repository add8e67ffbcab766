package dev.varve.bench.harness;

import static com.google.common.base.Preconditions.checkState;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** A child JVM with the same class path as this one. Its output goes to a file. */
public final class ChildJvm {
  private static final Set<Process> STARTED = ConcurrentHashMap.newKeySet();

  private final Process process;
  private final Path log;

  public ChildJvm(
      Path configuration, Path log, List<String> options, String... mainClassAndArguments)
      throws IOException {
    List<String> command =
        new ArrayList<>(
            List.of(
                Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                "--add-opens=java.base/java.lang=ALL-UNNAMED",
                "-XX:+UseParallelGC",
                "-Dlog4j.configuration=dev/varve/tools/log4j.properties",
                "-Dhadoop.root.logger=WARN,console"));
    command.addAll(options);
    command.addAll(List.of(mainClassAndArguments));
    ProcessBuilder builder =
        new ProcessBuilder(command)
            .redirectErrorStream(true)
            .redirectOutput(ProcessBuilder.Redirect.appendTo(log.toFile()));
    builder
        .environment()
        .put(
            "CLASSPATH",
            configuration + File.pathSeparator + System.getProperty("java.class.path"));
    this.process = builder.start();
    this.log = log;
    STARTED.add(process);
  }

  public static void killAll() {
    STARTED.forEach(Process::destroyForcibly);
  }

  public void awaitSuccess() throws IOException, InterruptedException {
    if (process.waitFor() != 0) {
      throw new IOException("A command failed: see " + log);
    }
  }

  public void requireAlive() {
    checkState(process.isAlive(), "A server has stopped: see %s", log);
  }

  public double cpuSeconds() {
    return process.info().totalCpuDuration().orElseThrow().toNanos() / 1e9;
  }

  /** The peak resident set size, as Linux reports it. */
  public String peakMemory() throws IOException {
    try (Stream<String> lines =
        Files.lines(Path.of("/proc", Long.toString(process.pid()), "status"))) {
      long kilobytes =
          lines
              .filter(line -> line.startsWith("VmHWM"))
              .mapToLong(line -> Long.parseLong(line.replaceAll("\\D", "")))
              .sum();
      return Report.count(kilobytes / 1024.0) + " MB";
    }
  }

  /** The bytes that are left on the heap after a full collection. */
  public long liveHeapBytes() throws IOException {
    Process jcmd =
        new ProcessBuilder(
                Path.of(System.getProperty("java.home"), "bin", "jcmd").toString(),
                Long.toString(process.pid()),
                "GC.class_histogram")
            .redirectErrorStream(true)
            .start();
    String histogram = new String(jcmd.getInputStream().readAllBytes(), UTF_8);
    Matcher total = Pattern.compile("Total +\\d+ +(\\d+)").matcher(histogram);
    checkState(total.find(), "jcmd printed no total: %s", histogram);
    return Long.parseLong(total.group(1));
  }

  /** Ends the process without warning. */
  public void kill() {
    process.destroyForcibly();
    stop();
  }

  public void stop() {
    process.destroy();
    process.onExit().join();
    STARTED.remove(process);
  }
}
