package dev.varve.dist;

import com.google.common.io.Closer;
import dev.varve.namenode.cluster.TestStores;
import java.io.Closeable;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.apache.hadoop.io.IOUtils;
import org.junit.rules.ExternalResource;

/**
 * A user's shell in the installation's directory, with a home of its own. Closing it kills what it
 * started. The output of each process stays in target/logs.
 */
final class Terminal extends ExternalResource implements Closeable {
  private static final AtomicInteger PROGRAMS = new AtomicInteger();

  private final Closer closer = Closer.create();
  private final Map<String, String> environment = new HashMap<>();
  private final Path home;
  private final Path logs;

  Terminal(Class<?> test) {
    try {
      home =
          Files.createDirectory(closer.register(new TestStores()).newDirectory().resolve("a home"));
      logs = Files.createDirectories(Path.of("target/logs", test.getSimpleName()));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    export("HOME", home);
    export("TMPDIR", home.getParent());
    export("JAVA_HOME", System.getProperty("java.home"));
    // Several JVMs share a few cores, and a killed one leaves its temporary files behind.
    export(
        "HADOOP_OPTS",
        "-Xmx1g -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData -Djava.io.tmpdir="
            + home.getParent());
    export("HADOOP_CLASSPATH", System.getProperty("clusterj.jar", ""));
    if (!Installation.isPackaged()) {
      export("VARVE_CLASSPATH", System.getProperty("java.class.path"));
    }
  }

  Path home() {
    return home;
  }

  void export(String variable, Object value) {
    environment.put(variable, value.toString());
  }

  ChildProcess hdfs(Object... arguments) throws Exception {
    return start(Stream.concat(Stream.of("bin/hdfs"), Stream.of(arguments)).toArray());
  }

  /** Runs a script that stops at its first failure. */
  ChildProcess bash(String script) throws Exception {
    return start("bash", "-e", "-o", "pipefail", "-c", script);
  }

  ChildProcess start(Object... words) throws Exception {
    List<String> command = Stream.of(words).map(Object::toString).toList();
    ProcessBuilder builder = new ProcessBuilder(command).directory(Installation.home().toFile());
    builder.environment().keySet().removeIf(name -> name.matches("(HADOOP|HDFS|VARVE)_.*"));
    builder.environment().putAll(environment);
    String name = "%03d".formatted(PROGRAMS.incrementAndGet());
    System.out.println(logs.resolve(name) + ": " + String.join(" ", command));
    return closer.register(
        new ChildProcess(builder, logs.resolve(name + ".out"), logs.resolve(name + ".err")));
  }

  @Override
  public void close() throws IOException {
    closer.close();
  }

  @Override
  protected void after() {
    IOUtils.closeStream(this);
  }
}
