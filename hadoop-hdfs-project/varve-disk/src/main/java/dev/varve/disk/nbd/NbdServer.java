package dev.varve.disk.nbd;

import com.google.common.util.concurrent.ThreadFactoryBuilder;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.disk.Disk;
import java.io.Closeable;
import java.io.EOFException;
import java.io.IOException;
import java.net.Inet4Address;
import java.net.InetSocketAddress;
import java.net.SocketException;
import java.net.StandardProtocolFamily;
import java.net.StandardSocketOptions;
import java.nio.channels.ClosedChannelException;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.io.IOUtils;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Serves a disk to NBD clients, without TLS or authentication. */
public final class NbdServer implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(NbdServer.class);
  static final int MAX_CONNECTIONS = 16;
  private static final Duration HANDSHAKE_TIMEOUT = Duration.ofSeconds(30);
  private static final Duration SHUTDOWN_TIMEOUT = Duration.ofSeconds(30);
  private static final Duration ACCEPT_RETRY = Duration.ofMillis(100);

  private final Export export;
  private final ServerSocketChannel listener;
  private final InetSocketAddress address;
  private final Set<SocketChannel> clients = ConcurrentHashMap.newKeySet();
  private final Semaphore freeConnections = new Semaphore(MAX_CONNECTIONS);
  private final ThreadFactory threadFactory =
      new ThreadFactoryBuilder().setDaemon(true).setNameFormat("nbd %d").build();
  private final ExecutorService threads = Executors.newCachedThreadPool(threadFactory);
  private final ScheduledThreadPoolExecutor timer =
      new ScheduledThreadPoolExecutor(1, threadFactory);
  private final Thread acceptor = threadFactory.newThread(this::acceptClients);

  private NbdServer(Export export, ServerSocketChannel listener) throws IOException {
    this.export = export;
    this.listener = listener;
    timer.setRemoveOnCancelPolicy(true);
    this.address = (InetSocketAddress) listener.getLocalAddress();
  }

  /** Starts to serve. The disk stays the caller's to close, after the server. */
  public static NbdServer start(Disk disk, String exportName, InetSocketAddress address)
      throws IOException {
    Export export = new Export(disk, exportName, disk.stat().blockSize() / 2);
    ServerSocketChannel listener =
        address.getAddress() instanceof Inet4Address
            ? ServerSocketChannel.open(StandardProtocolFamily.INET)
            : ServerSocketChannel.open();
    try {
      listener.setOption(StandardSocketOptions.SO_REUSEADDR, true).bind(address);
    } catch (IOException e) {
      listener.close();
      throw new IOException(
          "Cannot listen on "
              + address.getHostString()
              + ":"
              + address.getPort()
              + ": "
              + e.getMessage(),
          e);
    }
    NbdServer server = new NbdServer(export, listener);
    server.acceptor.start();
    return server;
  }

  public InetSocketAddress address() {
    return address;
  }

  /**
   * Answers the commands in progress and disconnects all clients. Threads are not interrupted,
   * since that would break HDFS streams.
   */
  @Override
  public void close() throws IOException {
    if (!listener.isOpen()) {
      return;
    }
    listener.close();
    Future<?> timeout = schedule(SHUTDOWN_TIMEOUT, () -> clients.forEach(IOUtils::closeStream));
    clients.forEach(NbdServer::shutdownInput);
    Uninterruptibles.joinUninterruptibly(acceptor);
    clients.forEach(NbdServer::shutdownInput);
    freeConnections.acquireUninterruptibly(MAX_CONNECTIONS);
    timeout.cancel(false);
    threads.shutdown();
    timer.shutdown();
  }

  private static void shutdownInput(SocketChannel client) {
    try {
      client.shutdownInput();
    } catch (IOException gone) {
      IOUtils.closeStream(client);
    }
  }

  private Future<?> schedule(Duration delay, Runnable work) {
    return timer.schedule(work, delay.toMillis(), TimeUnit.MILLISECONDS);
  }

  /** Clients beyond the limit wait in the listener's backlog. */
  private void acceptClients() {
    while (listener.isOpen()) {
      freeConnections.acquireUninterruptibly();
      try {
        SocketChannel client = listener.accept();
        clients.add(client);
        threads.execute(() -> serve(client));
      } catch (IOException e) {
        freeConnections.release();
        if (listener.isOpen()) {
          LOG.warn("Cannot accept a client", e);
          Uninterruptibles.sleepUninterruptibly(ACCEPT_RETRY);
        }
      }
    }
  }

  private void serve(SocketChannel client) {
    Future<?> timeout = schedule(HANDSHAKE_TIMEOUT, () -> IOUtils.closeStream(client));
    try (client) {
      client.setOption(StandardSocketOptions.TCP_NODELAY, true);
      client.setOption(StandardSocketOptions.SO_KEEPALIVE, true);
      ClientConnection connection = new ClientConnection(client);
      Optional<Handshake.Extensions> extensions = new Handshake(connection, export).negotiate();
      if (timeout.cancel(false) && extensions.isPresent()) {
        new Transmission(connection, export.disk(), extensions.get(), threads).serve();
      }
    } catch (EOFException | ClosedChannelException | SocketException e) {
      LOG.debug("A client has gone", e);
    } catch (IOException e) {
      LOG.warn("Dropped a client: {}", e.getMessage());
    } finally {
      timeout.cancel(false);
      flushAfterClient();
      clients.remove(client);
      freeConnections.release();
    }
  }

  /** Some tools copy an image in and leave without a flush. */
  private void flushAfterClient() {
    try {
      export.disk().flush();
    } catch (IOException e) {
      LOG.warn("Cannot flush: {}", e.getMessage());
    }
  }
}
