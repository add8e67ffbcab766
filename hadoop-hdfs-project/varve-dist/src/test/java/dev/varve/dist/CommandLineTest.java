package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.Assume.assumeTrue;

import com.google.common.collect.ObjectArrays;
import dev.varve.namenode.TestPorts;
import dev.varve.namenode.cluster.FutureFormat;
import dev.varve.namenode.settings.DocumentedSettings;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** What {@code bin/hdfs} says when it has no cluster, or is given something wrong. */
public class CommandLineTest {
  @Rule public final Terminal terminal = new Terminal(CommandLineTest.class);

  private final Path store = terminal.home().resolve("store");
  private int port;

  @Before
  public void pickPort() throws IOException {
    port = TestPorts.forNameNodes(2);
  }

  private ChildProcess local(String... arguments) throws Exception {
    return terminal.hdfs(
        ObjectArrays.concat(new Object[] {"local", "--port", port}, arguments, Object.class));
  }

  private Object[] nameNode(Object... arguments) {
    Object[] settings = {
      "namenode",
      "-Ddfs.varve.store.url=rocksdb:" + store,
      "-Ddfs.namenode.rpc-address=127.0.0.1:" + port,
      "-Ddfs.namenode.http-address=127.0.0.1:0"
    };
    return ObjectArrays.concat(settings, arguments, Object.class);
  }

  @Test
  public void helpAndVersionNeedNoCluster() throws Exception {
    assertThat(terminal.hdfs("--help").succeeds()).contains("local", "namenode", "dfsadmin");
    assertThat(terminal.hdfs("local", "--help").succeeds()).contains("--datanodes");
    assertThat(terminal.hdfs("namenode", "--help").succeeds()).contains("-format");
    assertThat(terminal.hdfs("dfsadmin", "--help").succeeds()).contains("-report", "rollback");
    assertThat(terminal.hdfs("version").succeeds())
        .matches(
            Installation.isPackaged() ? "Varve \\d.*\nHadoop 3.5.0\n" : "Varve .*\nHadoop 3.5.0\n");
  }

  @Test
  public void aWrongArgumentIsNamedAndChangesNothing() throws Exception {
    assertThat(terminal.hdfs("lokal").failsInOneLine()).contains("'lokal'");
    assertThat(terminal.hdfs("zkfc").failsInOneLine()).contains("needs no zkfc");
    assertThat(terminal.hdfs("dfs", "-ls", "/").failsInOneLine()).contains("run 'hdfs local'");
    assertThat(local("--datanodes", "many").failsInOneLine()).contains("--datanodes", "'many'");
    assertThat(local("--verbose").failsInOneLine()).contains("'--verbose'");
    assertThat(local("--store", "mysql:x").failsInOneLine()).contains("'mysql:x'", "rocksdb:");
    assertThat(local("-D", "dfs.varve.namenode.lease=soon").failsInOneLine())
        .contains("dfs.varve.namenode.lease", "'soon'");
    assertThat(terminal.hdfs(nameNode("-fromat")).failsInOneLine()).contains("'-fromat'");
    assertThat(terminal.hdfs(nameNode()).failsInOneLine()).contains("format");
    try (Stream<Path> left = Files.walk(terminal.home())) {
      assertThat(left.filter(Files::isRegularFile)).isEmpty();
    }
  }

  @Test
  public void aPortInUseChangesNothing() throws Exception {
    try (ServerSocket holder = new ServerSocket(port + 1, 1, InetAddress.getByName("127.0.0.1"))) {
      assertThat(local().failsInOneLine())
          .contains(":" + holder.getLocalPort(), "--port", "in use");
    }
    assertThat(terminal.home()).isEmptyDirectory();
  }

  @Test
  public void aStoreIsFormattedOnceAndANewerOneIsLeftAlone() throws Exception {
    ChildProcess format = terminal.hdfs(nameNode("-format", "-Ddfs.varve.namenode.leese=5s"));
    assertThat(format.succeeds()).startsWith("Formatted rocksdb:");
    assertThat(format.err()).hasLineCount(1).contains("Did you mean dfs.varve.namenode.lease?");
    assertThat(terminal.hdfs(nameNode("-format")).failsInOneLine()).contains("already holds");

    FutureFormat.writeTo("rocksdb:" + store);
    assertThat(local("--store", "rocksdb:" + store).failsInOneLine()).contains("format version 3");
    assertThat(terminal.hdfs(nameNode()).failsInOneLine()).contains("format version 3");
  }

  @Test
  public void aNameNodeStartsWithoutAWarning() throws Exception {
    terminal.hdfs(nameNode("-format")).succeeds();
    ChildProcess server = terminal.hdfs(nameNode()).awaitReady();
    server.terminate();
    assertThat(server.err()).contains(" INFO ").doesNotContain(" WARN ");
  }

  @Test
  public void anImageIsImportedOnceUnlessForced() throws Exception {
    Path names = terminal.home().resolveSibling("names");
    Configuration apache = new HdfsConfiguration();
    apache.set(DFSConfigKeys.DFS_NAMENODE_NAME_DIR_KEY, names.toUri().toString());
    apache.set(FileSystem.FS_DEFAULT_NAME_KEY, "hdfs://127.0.0.1:" + port);
    NameNode.format(apache);

    String scratch = "-Dhadoop.tmp.dir=" + names.resolveSibling("scratch");
    String summary = "Imported 1 inodes, 0 blocks and 0 snapshots into rocksdb:" + store + "\n";
    assertThat(terminal.hdfs(nameNode(scratch, "-import", names)).succeeds()).isEqualTo(summary);
    assertThat(terminal.hdfs(nameNode(scratch, "-import", names)).failsInOneLine())
        .contains("already holds");
    assertThat(terminal.hdfs(nameNode(scratch, "-import", names, "-force")).succeeds())
        .isEqualTo(summary);
  }

  @Test
  public void aBrokenSettingsFileIsNamed() throws Exception {
    Path file = terminal.home().resolve("hdfs-site.xml");
    Files.writeString(
        file, "<configuration><!-- Caf\u00e9 --></configuration>", StandardCharsets.ISO_8859_1);
    terminal.export("HADOOP_CONF_DIR", terminal.home());
    assertThat(terminal.hdfs(nameNode()).failsInOneLine()).contains("hdfs-site.xml", "UTF-8");
  }

  @Test
  public void theExampleSettingsAreAllKnown() throws IOException {
    Configuration example = new Configuration(false);
    for (String file : List.of("core-site.xml", "hdfs-site.xml")) {
      example.addResource(Path.of("src/main/etc/example", file).toUri().toURL());
    }
    assertThat(DocumentedSettings.warnings(example)).isEmpty();
    assertThat(DFSUtilClient.getNameNodeIds(example, FileSystem.getDefaultUri(example).getHost()))
        .hasSize(3);
  }

  @Test
  public void theShellProfileRunsVarve() throws Exception {
    assumeTrue("The profile looks for the tarball's jars", Installation.isPackaged());
    // The script stands in for Hadoop's own, which is in no Maven artifact.
    String hadoop =
        """
        ln -s "$PWD/etc/shellprofile.d/varve.sh" ~/varve.sh
        cd && source varve.sh
        hdfs() {
          "hdfs_subcommand_$1" "${@:2}"
          "$JAVA_HOME/bin/java" -cp "$CLASSPATH" "$HADOOP_CLASSNAME" "${HADOOP_SUBCMD_ARGS[@]}"
        }
        hdfs dfsadmin -snapshot -help
        hdfs namenode -format -D "dfs.varve.store.url=rocksdb:$HOME/store"
        echo "daemon: $HADOOP_SUBCMD_SUPPORTDAEMONIZATION"
        """;
    assertThat(terminal.bash(hadoop).succeeds())
        .contains("-snapshot rollback", "Formatted rocksdb:" + store, "daemon: true");
  }
}
