package dev.varve.dist;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import java.io.Closeable;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;

/** A process that a test started. Closing it kills it. */
final class ChildProcess implements Closeable {
  /** On cores that are shared with a fault run and other work, a JVM has taken minutes to start. */
  private static final Duration TIMEOUT = Duration.ofMinutes(6);

  private final Process process;
  private final Path out;
  private final Path err;

  ChildProcess(ProcessBuilder builder, Path out, Path err) throws IOException {
    this.out = out;
    this.err = err;
    process = builder.redirectOutput(out.toFile()).redirectError(err.toFile()).start();
    process.getOutputStream().close();
    Runtime.getRuntime().addShutdownHook(new Thread(this::close));
  }

  String out() throws IOException {
    return new String(Files.readAllBytes(out), UTF_8);
  }

  String err() throws IOException {
    return new String(Files.readAllBytes(err), UTF_8);
  }

  /** Waits for the end, and returns the exit status. */
  int status() throws Exception {
    if (!process.waitFor(TIMEOUT.toSeconds(), TimeUnit.SECONDS)) {
      throw new AssertionError("The process did not end: " + err());
    }
    return process.exitValue();
  }

  /** Waits for a successful end, and returns the standard output. */
  String succeeds() throws Exception {
    int status = status();
    assertThat(status).as("the status after%n%s%s", out(), err()).isZero();
    return out();
  }

  /** Waits for a failure that is explained in one line, and returns that. */
  String failsInOneLine() throws Exception {
    assertThat(status()).as("the status after%n%s%s", out(), err()).isNotZero();
    assertThat(out()).isEmpty();
    assertThat(err()).hasLineCount(1).doesNotContain("Exception");
    return err().strip();
  }

  ChildProcess awaitReady() throws Exception {
    Await.until(
        "the server is ready",
        TIMEOUT,
        () -> {
          assertThat(process.isAlive()).as("the server lives after%n%s", err()).isTrue();
          return out().lines().anyMatch(line -> line.startsWith("Ready"));
        });
    return this;
  }

  /**
   * Sends SIGSTOP, and waits until every thread has stopped. Linux gives the signal to one thread,
   * and the others run on until that one has been scheduled.
   */
  void suspend() throws Exception {
    signal("STOP");
    File threads = new File("/proc/" + process.pid() + "/task");
    Await.until(
        "every thread has stopped",
        () ->
            Stream.of(requireNonNullElse(threads.listFiles(), new File[0]))
                .allMatch(ChildProcess::hasStopped));
  }

  /** Sends SIGCONT, which takes effect as it is sent. */
  void resume() throws Exception {
    signal("CONT");
  }

  /** Sends SIGTERM, and expects an orderly stop. */
  void terminate() throws Exception {
    process.destroy();
    status();
    assertThat(out()).as(err()).endsWith("Stopped\n");
  }

  /** Sends SIGKILL, and waits for the end. */
  void kill() {
    process.destroyForcibly().onExit().join();
  }

  @Override
  public void close() {
    // In a long run, the id of a process that has ended may be reused by another.
    if (process.isAlive()) {
      process.descendants().forEach(ProcessHandle::destroyForcibly);
      kill();
    }
  }

  private void signal(String name) throws Exception {
    Process kill = new ProcessBuilder("bash", "-c", "kill -" + name + " " + process.pid()).start();
    assertThat(kill.waitFor()).as("the status of kill").isZero();
  }

  private static boolean hasStopped(File thread) {
    try {
      return Files.readString(thread.toPath().resolve("status"), ISO_8859_1).contains("State:\tT");
    } catch (IOException justEnded) {
      return false;
    }
  }
}
