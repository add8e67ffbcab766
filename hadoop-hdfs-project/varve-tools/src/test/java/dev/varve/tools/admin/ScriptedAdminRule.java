package dev.varve.tools.admin;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.client.ScriptedNameNode;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.io.PrintStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.util.ToolRunner;
import org.junit.rules.ExternalResource;

/** Runs command lines, as {@code hdfs dfsadmin} does, against a scripted NameNode. */
final class ScriptedAdminRule extends ExternalResource {
  record Outcome(int status, String out, String err) {}

  ScriptedNameNode nameNode;
  boolean interactive;

  @Override
  protected void before() throws IOException {
    nameNode = ScriptedNameNode.varve();
  }

  @Override
  protected void after() {
    nameNode.close();
  }

  /** Runs a line that must succeed in silence on standard error, and returns its output. */
  String output(String line, Object... answers) throws Exception {
    Outcome outcome = run(line, answers);
    assertThat(outcome.err()).isEmpty();
    assertThat(outcome.status()).isZero();
    return outcome.out();
  }

  /** Single spaces separate arguments, so two spaces enclose an empty one. */
  Outcome run(String line, Object... answers) throws Exception {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    ByteArrayOutputStream err = new ByteArrayOutputStream();
    nameNode.enqueue(answers);
    int status = run(line, out, err);
    return new Outcome(status, out.toString(UTF_8), err.toString(UTF_8));
  }

  int run(String line, OutputStream out, OutputStream err) throws Exception {
    Configuration conf = new Configuration();
    FileSystem.setDefaultUri(conf, nameNode.uri());
    Terminal terminal =
        new Terminal(
            new PrintStream(out, true, UTF_8), new PrintStream(err, true, UTF_8), interactive);
    PrintStream systemOut = System.out;
    // The stock tool knows only System.out.
    System.setOut(terminal.out());
    try {
      return ToolRunner.run(new VarveAdmin(conf, terminal), line.split(" ", -1));
    } finally {
      System.setOut(systemOut);
    }
  }

  String lastCall() {
    return Iterables.getLast(nameNode.received());
  }
}
