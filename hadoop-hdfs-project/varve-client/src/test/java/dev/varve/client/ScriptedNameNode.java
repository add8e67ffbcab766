package dev.varve.client;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.SnapshotPBHelper;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.SnapshotRpc;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.client.protocol.proto.ChangesResponse;
import dev.varve.client.protocol.proto.CreateResponse;
import dev.varve.client.protocol.proto.EmptyResponse;
import dev.varve.client.protocol.proto.JobsResponse;
import dev.varve.client.protocol.proto.ListResponse;
import dev.varve.client.protocol.proto.ReclaimableResponse;
import dev.varve.client.protocol.proto.ScheduleProto;
import dev.varve.client.protocol.proto.SetScheduleRequest;
import dev.varve.client.protocol.proto.StartResponse;
import dev.varve.client.protocol.proto.UnconfirmedFilesResponse;
import java.io.IOException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.net.URI;
import java.time.Duration;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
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
import org.apache.hadoop.thirdparty.protobuf.ByteString;
import org.apache.hadoop.thirdparty.protobuf.Message;

/** A real RPC server on loopback that records the calls it gets and answers from a script. */
public final class ScriptedNameNode implements AutoCloseable {
  /** In a script, stands for an empty response. */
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
      SnapshotRpc.register(
          conf, server, SnapshotRpc.newBlockingService(scripted(SnapshotProtocol.class)));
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
  public void enqueue(Object... answers) {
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
            (proxy, method, args) ->
                protocol == SnapshotProtocol.class
                    ? response(method.getReturnType(), handle(method, fieldsOf((Message) args[0])))
                    : handle(method, Stream.of(args))));
  }

  /** The fields of a request in their order, with null for an optional one that is absent. */
  private static Stream<Object> fieldsOf(Message request) {
    if (request instanceof SetScheduleRequest set) {
      ScheduleProto schedule = set.getSchedule();
      return Stream.of(
          set.getPath(), Duration.ofMillis(schedule.getPeriodMillis()), schedule.getKeep());
    }
    return request.getDescriptorForType().getFields().stream()
        .map(
            field ->
                field.hasPresence() && !request.hasField(field) ? null : request.getField(field));
  }

  /** A script holds values of the Java API, which go on the wire as a NameNode would send them. */
  @SuppressWarnings("unchecked")
  private static Message response(Class<?> type, Object answer) {
    if (answer == DONE) {
      return EmptyResponse.getDefaultInstance();
    } else if (answer instanceof String path) {
      return CreateResponse.newBuilder().setSnapshotPath(path).build();
    } else if (answer instanceof Long number) {
      return type == StartResponse.class
          ? StartResponse.newBuilder().setJobId(number).build()
          : ReclaimableResponse.newBuilder().setBytes(number).build();
    } else if (answer instanceof StartedRollback started) {
      return SnapshotPBHelper.encodeRollback(started);
    } else if (answer instanceof JobStatus job) {
      return SnapshotPBHelper.encodeJob(job);
    } else if (answer instanceof Optional<?> files) {
      UnconfirmedFilesResponse.Builder response = UnconfirmedFilesResponse.newBuilder();
      files
          .map(UnconfirmedFiles.class::cast)
          .map(SnapshotPBHelper::encodeUnconfirmed)
          .ifPresent(response::setFiles);
      return response.build();
    } else if (type == ListResponse.class) {
      return SnapshotPBHelper.encodeSnapshots((Page<SnapshotInfo>) answer);
    } else if (type == JobsResponse.class) {
      return SnapshotPBHelper.encodeJobs((Page<JobStatus>) answer);
    }
    return type == ChangesResponse.class
        ? SnapshotPBHelper.encodeChanges((Page<Change>) answer)
        : (Message) answer;
  }

  private Object handle(Method method, Stream<Object> args) throws Exception {
    String text =
        args.map(
                arg ->
                    arg instanceof ByteString cursor
                        ? "@" + cursor.toStringUtf8()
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
