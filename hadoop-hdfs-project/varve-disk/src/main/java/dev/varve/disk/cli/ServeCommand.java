package dev.varve.disk.cli;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNullElse;

import com.google.common.net.InetAddresses;
import com.google.common.primitives.Ints;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.disk.Disk;
import dev.varve.disk.Disks;
import dev.varve.disk.cli.Subcommand.Flag;
import dev.varve.disk.nbd.NbdServer;
import java.io.IOException;
import java.io.PrintStream;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.util.Optional;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.util.ShutdownHookManager;

/**
 * Serves a disk until the process is told to stop, its thread is interrupted, or the disk fails.
 */
final class ServeCommand {
  private static final String DEFAULT_PORT = "10809";
  private static final int MAX_PORT = 65535;
  private static final long STOP_TIMEOUT_MINUTES = 5;

  private final CountDownLatch stopping = new CountDownLatch(1);
  private final CountDownLatch stopped = new CountDownLatch(1);

  void run(Disks disks, ParsedCommand command, PrintStream out) throws IOException {
    InetSocketAddress address = address(command);
    Optional<String> snapshot = command.value(Flag.SNAPSHOT);
    Runnable hook = this::stopAndWait;
    ShutdownHookManager hooks = ShutdownHookManager.get();
    // Must run before Hadoop's hook that closes the file system.
    hooks.addShutdownHook(
        hook, FileSystem.SHUTDOWN_HOOK_PRIORITY + 1, STOP_TIMEOUT_MINUTES, TimeUnit.MINUTES);
    try (Disk disk =
            snapshot.isPresent()
                ? disks.openSnapshot(command.disk(), snapshot.get())
                : disks.open(command.disk(), command.options());
        NbdServer server = NbdServer.start(disk, command.disk().getName(), address)) {
      String host = InetAddresses.toUriString(server.address().getAddress());
      String what = command.disk() + snapshot.map(name -> ", snapshot " + name + ",").orElse("");
      out.println(
          "Ready: serving " + what + " at nbd://" + host + ":" + server.address().getPort());
      out.flush();
      awaitStop(disk);
    } finally {
      stopped.countDown();
      if (!hooks.isShutdownInProgress()) {
        hooks.removeShutdownHook(hook);
      }
    }
  }

  private void awaitStop(Disk disk) throws IOException {
    try {
      while (!stopping.await(1, TimeUnit.SECONDS)) {
        // Throws once the disk has failed, so that a supervisor can start the server again.
        disk.read(0, ByteBuffer.allocate(0));
      }
    } catch (InterruptedException e) {
      // Do not restore the interrupt flag: it would break the HDFS calls that close the disk.
      stopping.countDown();
    }
  }

  private void stopAndWait() {
    stopping.countDown();
    Uninterruptibles.awaitUninterruptibly(stopped);
  }

  private static InetSocketAddress address(ParsedCommand command) {
    String text = command.value(Flag.PORT).orElse(DEFAULT_PORT);
    int port = requireNonNullElse(Ints.tryParse(text), -1);
    checkArgument(port >= 0 && port <= MAX_PORT, "The port must be 0 to 65535, not %s", text);
    InetSocketAddress address =
        new InetSocketAddress(command.value(Flag.BIND).orElse("127.0.0.1"), port);
    checkArgument(!address.isUnresolved(), "Unknown address %s", address.getHostString());
    return address;
  }
}
