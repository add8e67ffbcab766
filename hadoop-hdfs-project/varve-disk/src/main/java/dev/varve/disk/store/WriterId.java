package dev.varve.disk.store;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.UUID;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.net.NetUtils;

/**
 * Identifies a writer's process. It is encoded in the name of the writer's private directory.
 *
 * @param machine equal only for processes with the same kernel boot and PID namespace
 */
record WriterId(String host, long pid, String machine) {
  private static final Pattern FORM = Pattern.compile("([^,]*),([0-9]{1,18}),([^,]+),[^,]+");
  private static final WriterId SELF =
      new WriterId(
          NetUtils.getLocalHostname().replaceAll("/.*|[^\\w.-]", ""),
          ProcessHandle.current().pid(),
          thisMachine());

  static String newDirectoryName() {
    return String.join(
        ",", SELF.host, Long.toString(SELF.pid), SELF.machine, "" + UUID.randomUUID());
  }

  static WriterId parse(Path directory) {
    Matcher name = FORM.matcher(directory.getName());
    return name.matches()
        ? new WriterId(name.group(1), Long.parseLong(name.group(2)), name.group(3))
        : new WriterId("an unknown host", 0, "");
  }

  /**
   * True only if the process certainly has exited, which can be known only on its own machine. The
   * next writer then need not wait for the lease to expire.
   */
  boolean hasExited() {
    return machine.equals(SELF.machine) && ProcessHandle.of(pid).isEmpty();
  }

  @Override
  public String toString() {
    return "process " + pid + " on " + host;
  }

  private static String thisMachine() {
    try {
      String boot = Files.readString(Paths.get("/proc/sys/kernel/random/boot_id"));
      String namespace = Files.readSymbolicLink(Paths.get("/proc/self/ns/pid")).toString();
      return UUID.nameUUIDFromBytes((boot + namespace).getBytes(UTF_8)).toString();
    } catch (IOException notLinux) {
      return UUID.randomUUID().toString();
    }
  }
}
