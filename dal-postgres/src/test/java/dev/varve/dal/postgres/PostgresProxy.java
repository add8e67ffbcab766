package dev.varve.dal.postgres;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.BufferedInputStream;
import java.io.Closeable;
import java.io.DataInputStream;
import java.io.IOException;
import java.net.ConnectException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.URI;
import java.nio.ByteBuffer;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;

/** Stands between a store and its {@link PostgresServer} on loopback, and breaks commits. */
public final class PostgresProxy implements Closeable {
  /** How a commit is made to fail. */
  public enum Fault {
    /** The connection is cut before the server has the whole request. */
    LOST_REQUEST,
    /** The server commits, and the connection is cut before the client hears of it. */
    LOST_REPLY,
    /** The server commits, and the connection stays open but carries no more replies. */
    SILENT_REPLY,
    /** Half the request arrives and the connection stays open, as when the client freezes. */
    STALLED_REQUEST
  }

  private record PendingFault(Fault fault, String text) {}

  /** A message of PostgreSQL's protocol, with one character for each byte of its body. */
  private record Message(int type, String body) {
    static Message read(int type, DataInputStream in) throws IOException {
      byte[] body = new byte[in.readInt() - Integer.BYTES];
      in.readFully(body);
      return new Message(type, new String(body, ISO_8859_1));
    }

    void sendTo(Socket socket) throws IOException {
      ByteBuffer frame = ByteBuffer.allocate(1 + Integer.BYTES + body.length());
      if (type != STARTUP) {
        frame.put((byte) type);
      }
      frame.putInt(Integer.BYTES + body.length()).put(body.getBytes(ISO_8859_1));
      socket.getOutputStream().write(frame.array(), 0, frame.position());
    }
  }

  private static final int STARTUP = 0;
  private static final int COMMAND_COMPLETE = 'C';
  private static final int READY_FOR_QUERY = 'Z';
  private static final String OUTSIDE_TRANSACTION = "I";

  private final ServerSocket listener = new ServerSocket(0, 64, InetAddress.getByName("127.0.0.1"));
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final Set<Link> links = ConcurrentHashMap.newKeySet();
  private final AtomicReference<PendingFault> pendingFault = new AtomicReference<>();
  private final AtomicInteger faults = new AtomicInteger();
  private final AtomicInteger roundTrips = new AtomicInteger();
  private final URI target;

  /** Starts a proxy for a URL from {@link PostgresServer#newDatabase}. */
  public PostgresProxy(String url) throws IOException {
    target = URI.create(url.substring("jdbc:".length()));
    repeat(() -> new Link(listener.accept()).start(), listener);
  }

  /** The store URL that leads through this proxy. */
  public String url() {
    return "jdbc:postgresql://127.0.0.1:%d%s?%s&sslmode=disable"
        .formatted(listener.getLocalPort(), target.getPath(), target.getQuery());
  }

  /**
   * Breaks the next request that holds the ASCII text, such as a file's name, in a key or a value.
   * For the faults of a reply, requests that commit nothing do not count.
   */
  public void breakNext(Fault fault, String text) {
    pendingFault.set(new PendingFault(fault, text));
  }

  /** Drops all further replies on the connections that are open now. New ones work. */
  public void silenceConnections() {
    links.forEach(link -> link.silent = true);
  }

  /** How many faults have been injected. */
  public int faults() {
    return faults.get();
  }

  /** How many requests the server has answered, not counting those that set up a connection. */
  public int roundTrips() {
    return roundTrips.get();
  }

  @Override
  public void close() throws IOException {
    listener.close();
    for (Link link : links) {
      link.close();
    }
    threads.shutdown();
  }

  private interface Step {
    void run() throws IOException;
  }

  /** Repeats the step on a thread of its own until a socket closes, and then closes the rest. */
  private void repeat(Step step, Closeable sockets) {
    threads.submit(
        () -> {
          try (sockets) {
            while (true) {
              step.run();
            }
          }
        });
  }

  private boolean trigger(PendingFault armed) {
    boolean sprung = armed != null && pendingFault.compareAndSet(armed, null);
    if (sprung) {
      faults.incrementAndGet();
    }
    return sprung;
  }

  /** One client's connection, and its counterpart to the server. */
  private final class Link implements Closeable {
    private final Socket client;
    private final Socket server = new Socket();
    private volatile PendingFault awaitingReply;
    private volatile boolean counts;
    private volatile boolean silent;
    private boolean started;
    private boolean stalled;

    Link(Socket client) {
      this.client = client;
    }

    void start() throws IOException {
      links.add(this);
      try {
        server.connect(new InetSocketAddress(target.getHost(), target.getPort()));
      } catch (ConnectException serverIsStopped) {
        close();
        return;
      }
      DataInputStream requests = input(client);
      DataInputStream replies = input(server);
      repeat(() -> request(Message.read(started ? requests.readByte() : STARTUP, requests)), this);
      repeat(() -> reply(Message.read(replies.readByte(), replies)), this);
    }

    private void request(Message message) throws IOException {
      started = true;
      if (stalled) {
        return;
      }
      counts |= message.body().contains("varve_");
      PendingFault armed = pendingFault.get();
      if (armed != null && message.body().contains(armed.text())) {
        switch (armed.fault()) {
          case LOST_REPLY, SILENT_REPLY -> awaitingReply = armed;
          case STALLED_REQUEST -> stalled = trigger(armed);
          case LOST_REQUEST -> cutIf(trigger(armed));
        }
      }
      message.sendTo(server);
    }

    private void reply(Message message) throws IOException {
      if (message.type() == COMMAND_COMPLETE && message.body().startsWith("COMMIT")) {
        PendingFault armed = awaitingReply;
        if (trigger(armed)) {
          cutIf(armed.fault() == Fault.LOST_REPLY);
          silent = true;
        }
      } else if (message.type() == READY_FOR_QUERY) {
        if (message.body().equals(OUTSIDE_TRANSACTION)) {
          awaitingReply = null;
        }
        roundTrips.addAndGet(counts ? 1 : 0);
      }
      if (!silent) {
        message.sendTo(client);
      }
    }

    private static void cutIf(boolean sprung) throws IOException {
      if (sprung) {
        throw new IOException("Cut on purpose");
      }
    }

    private static DataInputStream input(Socket socket) throws IOException {
      socket.setTcpNoDelay(true);
      return new DataInputStream(new BufferedInputStream(socket.getInputStream()));
    }

    @Override
    public void close() throws IOException {
      links.remove(this);
      client.close();
      server.close();
    }
  }
}
