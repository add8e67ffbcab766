package dev.varve.disk.cli;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import dev.varve.disk.Disk;
import dev.varve.disk.Disks;
import dev.varve.disk.SharedMiniDfsCluster;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.util.Map;
import java.util.concurrent.FutureTask;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.junit.Before;
import org.junit.Test;

public class DiskCommandTest {
  private DiskShell disk;

  @Before
  public void connect() throws IOException {
    disk = new DiskShell(SharedMiniDfsCluster.conf());
  }

  @Test
  public void aDiskFromCreateToDelete() {
    disk.ok("create /cli/a 10G --block-size 16K --segment-size=8M");
    disk.ok("snapshot /cli/a one");
    disk.ok("snapshot /cli/a two");
    disk.ok("rollback /cli/a one");
    disk.ok("discard-tail /cli/a");
    assertThat(disk.ok("info /cli/a"))
        .contains("10G (10737418240 bytes)", "16K", "8M")
        .containsPattern("one +- .*base")
        .containsPattern("two +one ");
    disk.ok("clone /cli/a two /cli/b");
    disk.ok("delete-snapshot /cli/a two");
    assertThat(disk.ok("snapshots /cli/a")).contains("one").doesNotContain("two");
    assertThat(disk.ok("clean /cli/a")).startsWith("Deleted 0 segments");
    assertThat(disk.ok("usage /cli/a")).startsWith("SEGMENT");
    disk.ok("delete /cli/a");
    assertThat(disk.fails(1, "info /cli/a")).contains("/cli/a");
    assertThat(disk.ok("info /cli/b")).contains("10G");
  }

  @Test
  public void aSnapshotIsServedBesideTheWriter() throws Exception {
    disk.ok("create /served 1M");
    disk.ok("snapshot /served old");
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    DiskCommand command = new DiskCommand(new PrintStream(out, true, UTF_8), System.err);
    command.setConf(disk.conf());
    String[] line = "serve /served --snapshot old --bind localhost --port 0".split(" ");
    FutureTask<Integer> status = new FutureTask<>(() -> command.run(line));
    Thread server = new Thread(status);
    try (Disk writer = new Disks(FileSystem.get(disk.conf())).open(new Path("/served"))) {
      server.start();
      Await.until("it is ready", () -> status.isDone() || out.toString(UTF_8).endsWith("\n"));
      assertThat(out.toString(UTF_8)).startsWith("Ready: serving /served, snapshot old, at nbd://");
      writer.snapshot("still writing");
    } finally {
      server.interrupt();
    }
    assertThat(status.get()).isZero();
    assertThat(FileSystem.get(disk.conf()).listStatus(new Path("/served/readers"))).isEmpty();
  }

  @Test
  public void mistakesAreNamed() throws IOException {
    disk.ok("create /mistakes 1M");
    Map<String, String> misuses =
        Map.of(
            "frob", "Unknown command frob",
            "create /x", "Too few",
            "info /x /y", "Too many",
            "create /x 65T", "64T",
            "create /x 1G --block-size 3000", "power of two",
            "create /x 1G --segment-size 4G", "too large",
            "info /x --force", "Unknown option --force",
            "serve /mistakes --port", "needs a value",
            "serve /mistakes --port 70000", "0 to 65535",
            "clean /mistakes --force=no", "takes no value");
    misuses.forEach((line, complaint) -> assertThat(disk.fails(2, line)).contains(complaint));
    assertThat(disk.fails(1, "create /mistakes 1M")).contains("already exists");
    assertThat(disk.fails(1, "rollback /mistakes none")).contains("no snapshot named none");
    try (ServerSocket taken = new ServerSocket(0, 1, InetAddress.getByName("127.0.0.1"))) {
      assertThat(disk.fails(1, "serve /mistakes --port " + taken.getLocalPort()))
          .contains("Cannot listen");
    }
    disk.ok("delete /mistakes");
    assertThat(disk.ok("--help")).contains("hdfs disk clone DISK NAME DEST");
  }
}
