package dev.varve.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.SnapshotRpc;
import java.io.IOException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.net.URI;
import java.util.HexFormat;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.proto.ClientNamenodeProtocolProtos.ClientNamenodeProtocol;
import org.apache.hadoop.hdfs.protocolPB.ClientNamenodeProtocolPB;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.Server;

/** A real RPC server on loopback that records the calls it gets and answers from a script. */
public final class ScriptedNameNode implements AutoCloseable {
  /** In a script, stands for the answer of a void method. */
  public static final Object DONE = new Object();

  /** In a script, makes the server die while it handles the call. */
  public static final Object CRASH = new Object();

  /** A call as the server saw it. */
  public record Call(String text, String user, String clientId, int callId, int retries) {}

  private final RPC.Server server;
  private final Queue<Object> script = new ConcurrentLinkedQueue<>();
  private final List<Call> calls = new CopyOnWriteArrayList<>();
  private final CountDownLatch closed = new CountDownLatch(1);

  private ScriptedNameNode(boolean varve) throws IOException {
    Configuration conf = new Configuration(false);
    RPC.setProtocolEngine(conf, ClientNamenodeProtocolPB.class, ProtobufRpcEngine2.class);
    server =
        new RPC.Builder(conf)
            .setProtocol(ClientNamenodeProtocolPB.class)
            .setInstance(
                ClientNamenodeProtocol.newReflectiveBlockingService(
                    scripted(ClientNamenodeProtocolPB.class)))
            .setBindAddress("127.0.0.1")
            .build();
    if (varve) {
      SnapshotRpc.register(conf, server, SnapshotRpc.service(scripted(SnapshotProtocol.class)));
    }
    server.start();
  }

  public static ScriptedNameNode varve() throws IOException {
    return new ScriptedNameNode(true);
  }

  /** Has only ClientProtocol, as Apache's NameNode does. */
  public static ScriptedNameNode apache() throws IOException {
    return new ScriptedNameNode(false);
  }

  /** Queues answers for the next calls. An exception is thrown. */
  public void answer(Object... answers) {
    script.addAll(List.of(answers));
  }

  public List<Call> calls() {
    return List.copyOf(calls);
  }

  /** The calls so far, each like {@code hold(/data, s1, audit)}. */
  public List<String> received() {
    return calls.stream().map(Call::text).toList();
  }

  public URI uri() {
    return URI.create("hdfs://127.0.0.1:" + server.getPort());
  }

  @Override
  public void close() {
    closed.countDown();
    server.stop();
  }

  private <T> T scripted(Class<T> protocol) {
    return protocol.cast(
        Proxy.newProxyInstance(
            protocol.getClassLoader(),
            new Class<?>[] {protocol},
            (proxy, method, args) -> handle(method, args == null ? new Object[0] : args)));
  }

  private Object handle(Method method, Object[] args) throws Exception {
    String text =
        Stream.of(args)
            .map(
                arg ->
                    arg instanceof byte[] cursor
                        ? "@" + new String(cursor, UTF_8)
                        : String.valueOf(arg))
            .collect(Collectors.joining(", ", method.getName() + "(", ")"));
    calls.add(
        new Call(
            text,
            Server.getRemoteUser().getUserName(),
            HexFormat.of().formatHex(Server.getClientId()),
            Server.getCallId(),
            Server.getCallRetryCount()));
    Object answer = script.remove();
    if (answer == CRASH) {
      server.stop();
      Uninterruptibles.awaitUninterruptibly(closed);
    } else if (answer instanceof Exception e) {
      throw e;
    }
    return answer;
  }
}
