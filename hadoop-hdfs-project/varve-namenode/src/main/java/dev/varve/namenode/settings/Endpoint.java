package dev.varve.namenode.settings;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.SocketException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.net.NetUtils;

/**
 * An RPC or HTTP address of a NameNode.
 *
 * @param address the address that clients and DataNodes are given
 * @param bindAddress the address that the NameNode binds, which differs if a bind host is set
 */
public record Endpoint(InetSocketAddress address, InetSocketAddress bindAddress) {
  /**
   * Reads an endpoint from the configuration and checks that its port is free. Port 0 is replaced
   * by a free port.
   */
  static Endpoint fromConfiguration(
      Configuration conf, String key, String bindHostKey, int defaultPort) throws IOException {
    InetSocketAddress address;
    try {
      address = NetUtils.createSocketAddr(conf.getTrimmed(key, ""), defaultPort);
    } catch (IllegalArgumentException e) {
      throw new IOException(key + " must be HOST:PORT, not '" + conf.get(key) + "'", e);
    }
    String bindHost = conf.getTrimmed(bindHostKey, "");
    if (bindHost.isEmpty()) {
      bindHost = address.getHostString();
    }
    int port = requireFree(new InetSocketAddress(bindHost, address.getPort()), key);
    return new Endpoint(
        new InetSocketAddress(address.getHostString(), port),
        new InetSocketAddress(bindHost, port));
  }

  /**
   * Checks that an address is free by binding and releasing it, and returns the port that was
   * bound.
   *
   * @param setting the key or option that the error message tells the user to change
   */
  public static int requireFree(InetSocketAddress address, String setting) throws IOException {
    try (ServerSocket socket = new ServerSocket()) {
      socket.setReuseAddress(true);
      socket.bind(address);
      return socket.getLocalPort();
    } catch (SocketException e) {
      throw new IOException(
          "Cannot listen on %s:%d (%s): %s"
              .formatted(address.getHostString(), address.getPort(), setting, e.getMessage()),
          e);
    }
  }

  /** HOST:PORT, with this machine's name in place of a wildcard. */
  public String hostAndPort() {
    return NetUtils.getConnectAddress(address).getHostString() + ":" + address.getPort();
  }
}
