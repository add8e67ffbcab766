package dev.varve.namenode;

import dev.varve.namenode.embedded.ClusterLayout;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.concurrent.ThreadLocalRandom;

/**
 * Finds free ports below the range of outgoing connections, so that none of those takes a port
 * while its server restarts.
 */
public final class Ports {
  private static final int LOWEST = 11_000;
  private static final int HIGHEST = 31_000;

  private Ports() {}

  static boolean isFree(InetSocketAddress address) {
    try {
      Endpoint.requireFree(address, "a test's port");
      return true;
    } catch (IOException taken) {
      return false;
    }
  }

  /** A first port for a {@link ClusterLayout} of that many NameNodes. */
  public static int forNameNodes(int count) throws IOException {
    for (int attempt = 1; ; attempt++) {
      int port = ThreadLocalRandom.current().nextInt(LOWEST, HIGHEST);
      try {
        new ClusterLayout(Path.of(""), port, count, 0).requireFreePorts("a random port");
        return port;
      } catch (IOException e) {
        if (attempt == 100) {
          throw e;
        }
      }
    }
  }
}
