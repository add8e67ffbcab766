package dev.varve.namenode;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.SocketException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.net.NetUtils;

/**
 * An address that a NameNode serves.
 *
 * @param address what others are told
 * @param bound what the NameNode binds, which differs if a bind host is set
 */
public record Endpoint(InetSocketAddress address, InetSocketAddress bound) {
  /** The endpoint that a setting names, once it has been seen to be free. Port 0 picks one. */
  static Endpoint claim(Configuration conf, String key, String bindHostKey, int defaultPort)
      throws IOException {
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
   * Binds the address for a moment, and returns the port that it got.
   *
   * @param setting what the user would change, for the message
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
