package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.Assume.assumeTrue;

import dev.varve.namenode.TestPorts;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.IOException;
import java.io.OutputStream;
import java.net.URI;
import java.nio.file.FileVisitOption;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.junit.AfterClass;
import org.junit.BeforeClass;
import org.junit.ClassRule;
import org.junit.Test;

/** {@code hdfs local}, as a newcomer runs it. */
public class LocalClusterTest {
  @ClassRule public static final Terminal TERMINAL = new Terminal(LocalClusterTest.class);

  private static final Pattern EXAMPLE = Pattern.compile("(?s)```sh\n(.*?)```");

  private static List<String> readme;
  private static ChildProcess cluster;
  private static int port;

  @BeforeClass
  public static void start() throws Exception {
    readme =
        EXAMPLE
            .matcher(Files.readString(Installation.home().resolve("README.md")))
            .results()
            .map(example -> example.group(1).strip())
            .toList();
    // The default port may be another server's, so this is added to the README's command.
    port = TestPorts.forNameNodes(2);
    cluster = TERMINAL.bash("exec " + readme.get(0) + " --port " + port).awaitReady();
  }

  @AfterClass
  public static void verify() throws Exception {
    TERMINAL.hdfs("dfsadmin", "-verify").succeeds();
    cluster.terminate();
    assertThat(cluster.err()).isEmpty();
    assertThat(directory().resolve("logs/local.log"))
        .content()
        .doesNotContain("Shutdown in progress");
  }

  private static Path directory() {
    return TERMINAL.home().resolve(".varve/local");
  }

  private static Configuration settings() {
    Configuration conf = new HdfsConfiguration();
    for (String file : List.of("core-site.xml", "hdfs-site.xml")) {
      conf.addResource(hadoopPath(directory().resolve("etc/hadoop").resolve(file)));
    }
    return conf;
  }

  private static org.apache.hadoop.fs.Path hadoopPath(Object path) {
    return new org.apache.hadoop.fs.Path(path.toString());
  }

  @Test
  public void theReadmeGetsItsFilesBack() throws Exception {
    assertThat(cluster.out()).startsWith("Ready: 2 NameNodes and 3 DataNodes on rocksdb:");
    assertThat(readme.get(1)).contains("-rm", "-put -f", "/.snapshot/", "rollback", "diff -r");
    ChildProcess walk = TERMINAL.bash(readme.get(1));
    assertThat(walk.succeeds()).contains("Rolled back").endsWith("identical\n");
    assertThat(walk.err()).isEmpty();
  }

  @Test
  public void theWebHdfsExampleRunsAndTheConsoleIsInTheJar() throws Exception {
    String address = "127.0.0.1:" + (port + ClusterLayout.HTTP_OFFSET);
    String manual = Files.readString(Installation.home().resolve("docs/webhdfs.md"));
    String example = EXAMPLE.matcher(manual).results().findFirst().orElseThrow().group(1);
    String script =
        "export no_proxy='*' USER=$(id -un)\n" + example + "curl ${api%/webhdfs/v1}/js/main.js";
    assertThat(TERMINAL.bash(script.replace("127.0.0.1:9020", address)).succeeds())
        .contains("/demo/.snapshot/before", "# Varve", "\"jobId\":", "hashchange");
    assertThat(cluster.out()).contains("http://" + address);
  }

  @Test
  public void theJdkSurvivesDamageAndAKill() throws Exception {
    Path jdk = Path.of(System.getProperty("java.home")).toRealPath();
    TERMINAL.hdfs("dfs", "-D", "dfs.blocksize=16m", "-put", jdk, "/jdk").succeeds();
    TERMINAL.hdfs("dfsadmin", "-snapshot", "create", "/jdk", "whole").succeeds();
    try (FileSystem fs = FileSystem.newInstance(settings())) {
      var modules = hadoopPath("/jdk/lib/modules");
      assertThat(fs.getFileBlockLocations(modules, 0, Long.MAX_VALUE)).hasSizeGreaterThan(2);
      assertThat(fs.truncate(modules, 20_000_001)).isTrue();
      try (OutputStream out = fs.append(modules)) {
        out.write(new byte[1000]);
      }
      assertThat(fs.delete(hadoopPath("/jdk/bin"), true)).isTrue();
      assertThat(fs.rename(hadoopPath("/jdk/conf"), hadoopPath("/moved-out"))).isTrue();
      fs.create(hadoopPath("/jdk/release"), true).close();
    }

    cluster.kill();
    cluster = TERMINAL.hdfs("local").awaitReady();
    assertThat(cluster.out()).contains("127.0.0.1:" + port).doesNotContain("safe mode");
    assertThat(TERMINAL.hdfs("dfs", "-stat", "%b", "/jdk/lib/modules", "/jdk/release").succeeds())
        .isEqualTo("20001001\n0\n");

    TERMINAL.hdfs("dfsadmin", "-snapshot", "rollback", "/jdk", "whole").succeeds();
    Path copy = TERMINAL.home().resolveSibling("jdk");
    TERMINAL.hdfs("dfs", "-get", "/jdk", copy).succeeds();
    assertThat(filesIn(copy)).isEqualTo(filesIn(jdk));
    for (Path file : filesIn(jdk)) {
      assertThat(Files.mismatch(jdk.resolve(file), copy.resolve(file)))
          .as("%s", file)
          .isEqualTo(-1);
    }
  }

  @Test
  public void closingASmallFileNeverSleeps() throws IOException {
    Configuration conf = settings();
    // Where a client would sleep for 400 ms and ask again, this one fails.
    conf.setInt(HdfsClientConfigKeys.BlockWrite.LOCATEFOLLOWINGBLOCK_RETRIES_KEY, 0);
    for (int nameNode = 0; nameNode < 2; nameNode++) {
      URI uri = URI.create("hdfs://127.0.0.1:" + (port + nameNode));
      try (DistributedFileSystem fs = (DistributedFileSystem) FileSystem.newInstance(uri, conf)) {
        for (int i = 0; i < 25; i++) {
          var file = hadoopPath("/small/" + nameNode + "-" + i);
          try (OutputStream out = fs.create(file)) {
            out.write(i);
          }
          assertThat(fs.isFileClosed(file)).isTrue();
        }
      }
    }
  }

  @Test
  public void similarNamesStayDistinct() throws IOException {
    try (FileSystem fs = FileSystem.newInstance(settings())) {
      SimilarNames.check(fs, fs);
    }
  }

  @Test
  public void aSecondStartIsRefusedAndChangesNothing() throws Exception {
    Path options = directory().resolve("local.properties");
    String before = Files.readString(options);
    assertThat(TERMINAL.hdfs("local").failsInOneLine()).contains("127.0.0.1:" + port, "in use");
    assertThat(TERMINAL.hdfs("local", "--port", TestPorts.forNameNodes(2)).failsInOneLine())
        .contains(directory().resolve("store").toString(), "another process");
    assertThat(options).hasContent(before);
  }

  @Test
  public void aProgramNeedsTheClientAlone() throws Exception {
    assumeTrue("Only Maven lists the client's dependencies", Installation.isPackaged());
    String dependencies =
        Files.readString(
            Installation.CHECKOUT.resolve("hadoop-hdfs-project/varve-client/target/classpath"));
    assertThat(Stream.of(dependencies.split(":")).map(jar -> Path.of(jar).getFileName().toString()))
        .noneMatch(
            jar -> jar.matches("(varve|dal|rocksdb|postgres|Hikari|mariadb|hadoop-hdfs-\\d).*"));
    TERMINAL.export("DEPENDENCIES", dependencies + ":" + directory().resolve("etc/hadoop"));
    Files.writeString(
        TERMINAL.home().resolve("Outside.java"),
        """
        import dev.varve.client.SnapshotAdmin;
        import org.apache.hadoop.fs.*;

        class Outside {
          public static void main(String[] args) throws Exception {
            FileSystem fs = FileSystem.get(new org.apache.hadoop.conf.Configuration());
            fs.mkdirs(new Path("/outside"));
            try (SnapshotAdmin admin = SnapshotAdmin.connect(fs)) {
              System.out.print(admin.create(new Path("/outside"), "first"));
            }
          }
        }
        """);
    assertThat(
            TERMINAL
                .bash(
                    "\"$JAVA_HOME/bin/java\" -cp \"$(echo lib/varve-client*):$DEPENDENCIES\" ~/Outside.java")
                .succeeds())
        .isEqualTo("/outside/.snapshot/first");
  }

  /** The files that can be read, by their relative paths; links are followed, as by -put. */
  private static Set<Path> filesIn(Path root) throws IOException {
    try (Stream<Path> files = Files.walk(root, FileVisitOption.FOLLOW_LINKS)) {
      return files.filter(Files::isRegularFile).map(root::relativize).collect(Collectors.toSet());
    }
  }
}
