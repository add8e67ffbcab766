package dev.varve.namenode.rpc;

import com.google.common.primitives.Ints;
import com.google.common.reflect.Reflection;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.concurrent.Callable;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.hdfs.protocolPB.DatanodeProtocolPB;
import org.apache.hadoop.io.Writable;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.RpcWritable;
import org.apache.hadoop.security.token.SecretManager;
import org.apache.hadoop.thirdparty.protobuf.BlockingService;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Hadoop's RPC server, with the size of requests limited to a share of the heap. Hadoop's own limit
 * ignores the heap's size, and its server exits the process if it runs out of memory while reading
 * a request.
 */
final class HeapLimitedRpcServer extends ProtobufRpcEngine2.Server {
  private static final Logger LOG = LoggerFactory.getLogger(HeapLimitedRpcServer.class);
  private static final String DATANODE_PROTOCOL = RPC.getProtocolName(DatanodeProtocolPB.class);
  private static final long HEAP_BYTES = Runtime.getRuntime().maxMemory();

  /** A small share of the heap, because every connection can hold a partly read message. */
  private static final int MAX_MESSAGE_BYTES = Ints.saturatedCast(HEAP_BYTES / 32);

  /**
   * Smaller still, because a list of short items takes some 35 times its size once decoded.
   * DataNodes are exempt, since block reports stay encoded.
   */
  private static final int MAX_CALL_BYTES = Ints.saturatedCast(HEAP_BYTES / 128);

  private static final int SMALL_CALL_BYTES = MAX_CALL_BYTES / 64;
  private static final int AS_CONFIGURED = -1;
  private static final Duration MAX_WAIT = Duration.ofSeconds(60);

  static {
    // The engine's static initializer registers it with Hadoop's RPC server.
    Reflection.initialize(ProtobufRpcEngine2.class);
  }

  /**
   * Limits the total size of the large calls that are decoded and served at once. A permit is a
   * byte.
   */
  private final Semaphore byteBudget = new Semaphore(MAX_CALL_BYTES, true);

  private final DeferredCallExecutor deferredCalls;

  HeapLimitedRpcServer(
      Configuration conf,
      Class<?> protocol,
      BlockingService service,
      InetSocketAddress address,
      int handlers,
      DeferredCallExecutor deferredCalls,
      @Nullable SecretManager<?> tokens)
      throws IOException {
    super(
        protocol,
        service,
        conf,
        address.getHostString(),
        address.getPort(),
        handlers,
        AS_CONFIGURED,
        AS_CONFIGURED,
        false,
        tokens,
        null,
        null);
    this.deferredCalls = deferredCalls;
  }

  /**
   * Lowers {@code ipc.maximum.data.length} to suit the heap, unless it has been changed from its
   * default.
   */
  static void limitMaxDataLength(Configuration conf) {
    String key = CommonConfigurationKeys.IPC_MAXIMUM_DATA_LENGTH;
    int standard = CommonConfigurationKeys.IPC_MAXIMUM_DATA_LENGTH_DEFAULT;
    if (MAX_MESSAGE_BYTES < standard && conf.getInt(key, standard) == standard) {
      LOG.info("{} is lowered to {}, to suit the heap", key, MAX_MESSAGE_BYTES);
      conf.setInt(key, MAX_MESSAGE_BYTES);
    }
  }

  @Override
  public @Nullable Writable call(
      RPC.RpcKind kind, String protocol, Writable request, long receiveTime) throws Exception {
    int bytes = request instanceof RpcWritable.Buffer encoded ? encoded.remaining() : 0;
    if (bytes <= SMALL_CALL_BYTES || DATANODE_PROTOCOL.equals(protocol)) {
      return super.call(kind, protocol, request, receiveTime);
    }
    if (bytes > MAX_CALL_BYTES) {
      throw new HadoopIllegalArgumentException(
          "The request has %d bytes, and this NameNode takes at most %d, which is 1/128 of its heap"
              .formatted(bytes, MAX_CALL_BYTES));
    }

    Callable<Writable> callAndRelease =
        () -> {
          try {
            return super.call(kind, protocol, request, receiveTime);
          } finally {
            byteBudget.release(bytes);
          }
        };
    if (byteBudget.tryAcquire(bytes, 0, TimeUnit.SECONDS)) {
      return callAndRelease.call();
    }
    deferredCalls.deferCurrentCall(
        () -> {
          if (!byteBudget.tryAcquire(bytes, MAX_WAIT.toSeconds(), TimeUnit.SECONDS)) {
            throw new RetriableException("Other large requests have kept this one waiting");
          }
          return callAndRelease.call();
        });
    return null;
  }
}
