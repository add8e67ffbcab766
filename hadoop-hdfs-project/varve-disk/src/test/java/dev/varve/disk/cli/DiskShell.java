package dev.varve.disk.cli;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.ByteArrayOutputStream;
import java.io.PrintStream;
import org.apache.hadoop.conf.Configuration;

/** Runs hdfs disk in this process. */
record DiskShell(Configuration conf) {
  record Outcome(int status, String out, String err) {}

  Outcome run(String... words) {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    ByteArrayOutputStream err = new ByteArrayOutputStream();
    DiskCommand command =
        new DiskCommand(new PrintStream(out, true, UTF_8), new PrintStream(err, true, UTF_8));
    command.setConf(conf);
    int status = command.run(words);
    return new Outcome(status, out.toString(UTF_8), err.toString(UTF_8));
  }

  /** Runs a line that must succeed, and returns what it printed. */
  String ok(String line) {
    Outcome outcome = run(line.split(" "));
    assertThat(outcome.status).as("%s: %s", line, outcome.err).isZero();
    return outcome.out;
  }

  /** Runs a line that must end with a status, and returns its complaint. */
  String fails(int status, String line) {
    Outcome outcome = run(line.split(" "));
    assertThat(outcome.status).as("%s: %s", line, outcome.err).isEqualTo(status);
    assertThat(outcome.err).startsWith("disk: ").doesNotContain("\tat ");
    return outcome.err;
  }
}
