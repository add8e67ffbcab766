package dev.varve.dal;

import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.util.concurrent.ThreadLocalRandom;

/**
 * Finds free ports below the range that the kernel hands out, so that no outgoing connection, and
 * no server on port 0, takes one before its own server starts or while that restarts.
 */
public final class FreePorts {
  private static final int MIN_PORT = 11_000;
  private static final int MAX_PORT = 31_000;

  /** Fails unless a port, and any that go with it, are free. */
  public interface Check {
    void requireFree(int port) throws IOException;
  }

  private FreePorts() {}

  public static int pick() throws IOException {
    return pick(port -> new ServerSocket(port, 1, InetAddress.getLoopbackAddress()).close());
  }

  public static int pick(Check check) throws IOException {
    for (int attempt = 1; ; attempt++) {
      int port = ThreadLocalRandom.current().nextInt(MIN_PORT, MAX_PORT);
      try {
        check.requireFree(port);
        return port;
      } catch (IOException e) {
        if (attempt == 100) {
          throw e;
        }
      }
    }
  }
}
