package dev.varve.namenode;

import dev.varve.dal.FreePorts;
import dev.varve.namenode.embedded.ClusterLayout;
import dev.varve.namenode.settings.Endpoint;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;

/** The ports of NameNodes in tests. */
public final class TestPorts {

  private TestPorts() {}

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
    return FreePorts.pick(
        port -> new ClusterLayout(Path.of(""), port, count, 0).requireFreePorts("a random port"));
  }
}
