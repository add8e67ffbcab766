package dev.varve.disk.cli;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.Assume.assumeTrue;

import dev.varve.disk.SharedMiniDfsCluster;
import java.io.BufferedReader;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** QEMU, libnbd and fio against a server in a process of its own. */
public class RealClientsTest {
  private static final List<String> TOOLS =
      List.of("qemu-img", "qemu-io", "nbdcopy", "nbdinfo", "fio", "mke2fs", "e2fsck");
  private static final String SEARCH_PATH = "export PATH=$PATH:/usr/sbin:/sbin; ";

  @Rule public final TemporaryFolder work = new TemporaryFolder();
  private DiskShell disk;
  private Process server;

  @Before
  public void findTools() throws Exception {
    for (String tool : TOOLS) {
      assumeTrue(
          tool + " is missing: install qemu-utils, libnbd-bin, fio and e2fsprogs",
          start("command -v " + tool).waitFor() == 0);
    }
    assumeTrue("fio has no nbd engine", start("fio --enghelp=nbd").waitFor() == 0);
    disk = new DiskShell(SharedMiniDfsCluster.conf());
  }

  @After
  public void stopServer() throws InterruptedException {
    if (server != null) {
      server.destroyForcibly().waitFor();
    }
  }

  @Test
  public void anExt4ImageComesBackAfterScribblesAndAKill() throws Exception {
    sh("mkdir files && seq 900000 > files/numbers && mke2fs -q -t ext4 -d files in.img 64M");
    disk.ok("create /real 64M --segment-size 4M");
    String uri = serve();
    assertThat(uri).startsWith("nbd://127.0.0.1:");
    assertThat(sh("nbdinfo --list " + uri))
        .contains(
            "newstyle-fixed",
            "export=\"real\"",
            "base:allocation",
            "can_fua: true",
            "can_trim: true",
            "can_zero: true");
    sh("nbdcopy in.img " + uri);
    assertThat(sh("nbdinfo --map " + uri)).contains("hole,zero", "data");
    disk.ok("snapshot /real installed");

    sh(
        "fio --name=scribble --ioengine=nbd --uri="
            + uri
            + " --rw=randwrite --bsrange=512-64k --size=64M --io_size=24M --iodepth=16 --verify=crc32c");
    sh("qemu-io -f raw -c 'write -f -P 7 1000 9M' -c 'discard 1M 1M' -c 'write -z 3M 5000' " + uri);
    assertThat(disk.fails(1, "rollback /real installed"))
        .contains("process " + server.pid(), "--force");
    disk.ok("clean /real");
    sh("qemu-io -f raw -c 'write -P 8 20M 1M' " + uri);
    server.destroyForcibly().waitFor();

    uri = serve();
    sh(
        "qemu-io -f raw -c 'read -P 7 1000 1000k' -c 'read -P 0 3M 5000' -c 'read -P 8 20M 1M' "
            + uri);
    server.destroyForcibly().waitFor();
    disk.ok("rollback /real installed");

    uri = serve();
    sh(
        "qemu-img convert -f raw -O raw "
            + uri
            + " out.img && cmp in.img out.img && e2fsck -fn out.img");
    server.destroy();
    server.waitFor();
    assertThat(FileSystem.get(disk.conf()).exists(new Path("/real/lock")))
        .as("locked after SIGTERM")
        .isFalse();
  }

  /** Starts a server, and returns its URI once it is ready. */
  private String serve() throws IOException {
    server =
        new ProcessBuilder(
                System.getProperty("java.home") + "/bin/java",
                "-XX:TieredStopAtLevel=1",
                "-XX:+UseSerialGC",
                "-cp",
                System.getProperty("java.class.path"),
                DiskCommand.class.getName(),
                "serve",
                disk.conf().get("fs.defaultFS") + "/real",
                "--port",
                "0")
            .redirectErrorStream(true)
            .start();
    List<String> lines = new ArrayList<>();
    BufferedReader output = server.inputReader();
    for (String line = output.readLine(); line != null; line = output.readLine()) {
      if (line.startsWith("Ready")) {
        return line.substring(line.indexOf("nbd://"));
      }
      lines.add(line);
    }
    throw new AssertionError("The server ended: " + lines);
  }

  private String sh(String command) throws Exception {
    Process process = start(command);
    String output = new String(process.getInputStream().readAllBytes(), UTF_8);
    assertThat(process.waitFor()).as("%s%n%s", command, output).isZero();
    return output;
  }

  private Process start(String command) throws IOException {
    return new ProcessBuilder("sh", "-c", SEARCH_PATH + command)
        .directory(work.getRoot())
        .redirectErrorStream(true)
        .start();
  }
}
