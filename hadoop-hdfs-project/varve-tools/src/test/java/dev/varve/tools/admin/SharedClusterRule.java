package dev.varve.tools.admin;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.google.common.hash.Hashing;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.TestCluster;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.PrintStream;
import java.util.Map;
import java.util.Random;
import java.util.TreeMap;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.util.ShutdownHookManager;
import org.apache.hadoop.util.ToolRunner;
import org.junit.rules.ExternalResource;

/**
 * Two NameNodes and three DataNodes that the tests of a JVM share, and a directory for each test.
 */
final class SharedClusterRule extends ExternalResource {
  static final int BLOCK = 4_096;

  private static TestCluster shared;
  private static int directories;

  final Random random = SimulatedClusterRule.seededRandom();
  TestCluster cluster;
  DistributedFileSystem fs;
  Path home;

  @Override
  protected void before() throws Exception {
    if (shared == null) {
      shared =
          TestCluster.builder()
              .nameNodes(2)
              .dataNodes(3)
              .set(DFSConfigKeys.DFS_BLOCK_SIZE_KEY, BLOCK)
              .set(DFSConfigKeys.DFS_REPLICATION_KEY, 2)
              .set(DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_LISTING_LIMIT, 3)
              .start();
      // Before the hook that closes the clients' file systems.
      ShutdownHookManager.get()
          .addShutdownHook(
              () -> IOUtils.closeStream(shared), FileSystem.SHUTDOWN_HOOK_PRIORITY + 1);
    }
    cluster = shared;
    fs = cluster.fs();
    home = new Path("/t" + directories++);
    fs.mkdirs(home);
  }

  @Override
  protected void after() {
    assertThatCode(cluster::verify).doesNotThrowAnyException();
  }

  Path path(String relative) {
    return new Path(home, relative);
  }

  /**
   * Runs {@code hdfs dfsadmin -snapshot}. In the line and in its output, ~ is the test's directory.
   */
  ScriptedAdminRule.Outcome run(String line) throws Exception {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    ByteArrayOutputStream err = new ByteArrayOutputStream();
    Terminal terminal =
        new Terminal(new PrintStream(out, true, UTF_8), new PrintStream(err, true, UTF_8), false);
    int status =
        ToolRunner.run(new VarveAdmin(cluster.conf(), terminal), words("-snapshot " + line));
    return new ScriptedAdminRule.Outcome(
        status, shorten(out.toString(UTF_8)), shorten(err.toString(UTF_8)));
  }

  /** Runs a line that must succeed, and returns its output. */
  String snapshot(String line) throws Exception {
    ScriptedAdminRule.Outcome outcome = run(line);
    assertThat(outcome.status()).as("%s: %s", line, outcome.err()).isZero();
    return outcome.out();
  }

  JsonNode json(String line) throws Exception {
    return new ObjectMapper().readTree(snapshot(line + " -json"));
  }

  String[] words(String line) {
    return line.replace("~", home.toString()).split(" ", -1);
  }

  byte[] bytes(int count) {
    byte[] bytes = new byte[count];
    random.nextBytes(bytes);
    return bytes;
  }

  byte[] write(String file, int count) throws IOException {
    try (OutputStream out = fs.create(path(file))) {
      return write(out, count);
    }
  }

  byte[] append(String file, int count) throws IOException {
    try (OutputStream out = fs.append(path(file))) {
      return write(out, count);
    }
  }

  byte[] write(OutputStream out, int count) throws IOException {
    byte[] bytes = bytes(count);
    out.write(bytes);
    return bytes;
  }

  byte[] read(String file) throws IOException {
    try (InputStream in = fs.open(path(file))) {
      return in.readAllBytes();
    }
  }

  void rename(String from, String to) throws IOException {
    fs.rename(path(from), path(to), Options.Rename.NONE);
  }

  /** The mode, and of a file a hash of the bytes, of all beneath a directory, by relative path. */
  Map<String, String> contents(String directory) throws IOException {
    Map<String, String> found = new TreeMap<>();
    for (FileStatus child : fs.listStatus(path(directory))) {
      String name = child.getPath().getName();
      String relative = directory + "/" + name;
      found.put(
          name,
          child.getPermission()
              + (child.isFile() ? " " + Hashing.sha256().hashBytes(read(relative)) : ""));
      if (child.isDirectory()) {
        contents(relative).forEach((beneath, state) -> found.put(name + "/" + beneath, state));
      }
    }
    return found;
  }

  private String shorten(String output) {
    return output.replace(home.toString(), "~");
  }
}
