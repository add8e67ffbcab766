package dev.varve.namenode.blocks.transfer;

import static org.apache.hadoop.fs.CommonConfigurationKeysPublic.IPC_CLIENT_CONNECTION_MAXIDLETIME_KEY;
import static org.apache.hadoop.fs.CommonConfigurationKeysPublic.IPC_CLIENT_CONNECT_MAX_RETRIES_KEY;
import static org.apache.hadoop.fs.CommonConfigurationKeysPublic.IPC_CLIENT_CONNECT_MAX_RETRIES_ON_SOCKET_TIMEOUTS_KEY;
import static org.apache.hadoop.fs.CommonConfigurationKeysPublic.IPC_CLIENT_CONNECT_TIMEOUT_KEY;

import com.google.common.base.Suppliers;
import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.common.util.concurrent.ThreadFactoryBuilder;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Deque;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import java.util.stream.Stream;
import javax.net.SocketFactory;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.proto.ClientDatanodeProtocolProtos.GetReplicaVisibleLengthRequestProto;
import org.apache.hadoop.hdfs.protocolPB.ClientDatanodeProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.PBHelperClient;
import org.apache.hadoop.hdfs.server.datanode.ReplicaNotFoundException;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.net.StandardSocketFactory;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.thirdparty.protobuf.ServiceException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Asks DataNodes, in parallel, for the visible lengths of blocks under construction.
 *
 * <p>A DataNode counts bytes as visible before it acknowledges them, so every DataNode in the
 * pipeline knows all that the writer has flushed. The smallest answer is used, because lease
 * recovery cuts the block to its shortest replica, and if the writer sends to each DataNode
 * directly, as HBase does, any of them may be ahead.
 */
final class VisibleLengthClient {
  private static final Logger LOG = LoggerFactory.getLogger(VisibleLengthClient.class);

  /** The timeout for a DataNode's answer while there is still another DataNode to ask. */
  private static final Duration SHORT_TIMEOUT = Duration.ofSeconds(1);

  private static final Duration LAST_TIMEOUT = Duration.ofSeconds(5);
  private static final int THREADS = 32;
  private static final int BLOCKS_PER_TASK = 20;
  private static final int MAX_UNRESPONSIVE_NODES = 10_000;

  /**
   * A subclass, so that these calls get an RPC client of their own. Hadoop shares one client among
   * all users of a factory class, with the first user's settings.
   */
  private static final SocketFactory SOCKET_FACTORY = new StandardSocketFactory() {};

  /** The answers so far for one block, and the DataNodes not yet asked. */
  private static final class LengthQuery {
    final LocatedBlock block;
    final Deque<DatanodeInfo> unasked;
    final AtomicInteger notFound = new AtomicInteger();
    volatile long length = -1;

    LengthQuery(LocatedBlock block, List<DatanodeInfo> nodes) {
      this.block = block;
      this.unasked = new ArrayDeque<>(nodes);
    }

    /**
     * A DataNode that has restarted answers with a negative length until the block is recovered.
     */
    synchronized void recordAnswer(long answer) {
      if (answer >= 0 && (length < 0 || answer < length)) {
        length = answer;
      }
    }
  }

  /** A DataNode, and how long each of its answers may take. */
  private record Target(DatanodeInfo node, Duration timeout) {}

  private final Supplier<Configuration> conf;
  private final boolean usesTokens;
  private final ThreadPoolExecutor threads;

  /** The DataNodes that have recently failed to answer. They are asked last. */
  private final Cache<String, Boolean> unresponsiveNodes =
      CacheBuilder.newBuilder()
          .expireAfterWrite(Duration.ofSeconds(30))
          .maximumSize(MAX_UNRESPONSIVE_NODES)
          .build();

  VisibleLengthClient(Configuration settings, boolean usesTokens) {
    this.conf = Suppliers.memoize(() -> withoutRetries(settings, usesTokens));
    this.usesTokens = usesTokens;
    this.threads =
        new ThreadPoolExecutor(
            THREADS,
            THREADS,
            10,
            TimeUnit.SECONDS,
            new LinkedBlockingQueue<>(),
            new ThreadFactoryBuilder().setNameFormat("visible-length-%d").setDaemon(true).build());
    threads.allowCoreThreadTimeOut(true);
  }

  Map<Long, Long> fetch(List<LocatedBlock> blocks, Duration timeout) throws IOException {
    long deadline = System.nanoTime() + timeout.toNanos();
    List<LengthQuery> all = blocks.stream().map(this::newQuery).toList();
    List<LengthQuery> open = unanswered(all);
    while (!open.isEmpty() && deadline - System.nanoTime() > 0) {
      askNextDataNodes(open, deadline);
      open = unanswered(open);
    }
    askOtherDataNodes(all, deadline);
    Map<Long, Long> lengths = new HashMap<>();
    for (LengthQuery query : all) {
      int nodes = query.block.getLocations().length;
      // If no DataNode has a replica, the writer has not set up its pipeline yet.
      if (query.length >= 0 || (nodes > 0 && query.notFound.get() == nodes)) {
        lengths.put(query.block.getBlock().getBlockId(), Math.max(0, query.length));
      }
    }
    return lengths;
  }

  private LengthQuery newQuery(LocatedBlock block) {
    Set<DatanodeInfo> nodes = new LinkedHashSet<>();
    Stream.of(block.getLocations()).filter(this::isResponsive).forEach(nodes::add);
    Collections.addAll(nodes, block.getLocations());
    return new LengthQuery(block, List.copyOf(nodes));
  }

  private boolean isResponsive(DatanodeInfo node) {
    return unresponsiveNodes.getIfPresent(node.getDatanodeUuid()) == null;
  }

  private static List<LengthQuery> unanswered(List<LengthQuery> queries) {
    return queries.stream().filter(each -> each.length < 0 && !each.unasked.isEmpty()).toList();
  }

  private void askNextDataNodes(List<LengthQuery> queries, long deadline) throws IOException {
    ListMultimap<Target, LengthQuery> byTarget = ArrayListMultimap.create();
    for (LengthQuery query : queries) {
      DatanodeInfo node = query.unasked.remove();
      byTarget.put(new Target(node, query.unasked.isEmpty() ? LAST_TIMEOUT : SHORT_TIMEOUT), query);
    }
    askAll(byTarget, deadline);
  }

  /** Asks the rest of each pipeline whether it has less than the DataNode that answered first. */
  private void askOtherDataNodes(List<LengthQuery> queries, long deadline) throws IOException {
    ListMultimap<Target, LengthQuery> byTarget = ArrayListMultimap.create();
    for (LengthQuery query : queries) {
      for (DatanodeInfo node : query.unasked) {
        if (query.length > 0 && isResponsive(node)) {
          byTarget.put(new Target(node, SHORT_TIMEOUT), query);
        }
      }
    }
    askAll(byTarget, deadline);
  }

  private void askAll(ListMultimap<Target, LengthQuery> byTarget, long deadline)
      throws IOException {
    List<Callable<Object>> tasks = new ArrayList<>();
    for (Target target : byTarget.keySet()) {
      AtomicBoolean isUnresponsive = new AtomicBoolean();
      for (List<LengthQuery> share : Lists.partition(byTarget.get(target), BLOCKS_PER_TASK)) {
        tasks.add(Executors.callable(() -> askUntilUnresponsive(target, share, isUnresponsive)));
      }
    }
    try {
      for (Future<Object> task :
          threads.invokeAll(tasks, deadline - System.nanoTime(), TimeUnit.NANOSECONDS)) {
        if (!task.isCancelled()) {
          task.get();
        }
      }
    } catch (ExecutionException e) {
      throw new IOException(
          "Cannot ask DataNodes for the lengths of open files: " + e.getCause(), e);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while asking for the lengths of open files");
    }
  }

  private void askUntilUnresponsive(
      Target target, List<LengthQuery> queries, AtomicBoolean isUnresponsive) {
    // A connection is authenticated by one token, and a token is for one block.
    for (List<LengthQuery> batch : Lists.partition(queries, usesTokens ? 1 : queries.size())) {
      try {
        if (!isUnresponsive.get()) {
          askOnOneConnection(target, batch);
        }
      } catch (IOException e) {
        if (!isUnresponsive.getAndSet(true)) {
          unresponsiveNodes.put(target.node.getDatanodeUuid(), true);
          LOG.warn("Cannot ask {} for the lengths of open files: {}", target.node, e.toString());
        }
      }
    }
  }

  private void askOnOneConnection(Target target, List<LengthQuery> queries) throws IOException {
    ClientDatanodeProtocolPB dataNode =
        RPC.getProxy(
            ClientDatanodeProtocolPB.class,
            RPC.getProtocolVersion(ClientDatanodeProtocolPB.class),
            new InetSocketAddress(target.node.getIpAddr(), target.node.getIpcPort()),
            userFor(queries.get(0).block),
            conf.get(),
            SOCKET_FACTORY,
            (int) target.timeout.toMillis());
    try {
      for (LengthQuery query : queries) {
        ask(dataNode, query);
      }
    } finally {
      RPC.stopProxy(dataNode);
    }
  }

  /** Throws only if the DataNode gives no answer at all. */
  private static void ask(ClientDatanodeProtocolPB dataNode, LengthQuery query) throws IOException {
    GetReplicaVisibleLengthRequestProto request =
        GetReplicaVisibleLengthRequestProto.newBuilder()
            .setBlock(PBHelperClient.convert(query.block.getBlock()))
            .build();
    try {
      query.recordAnswer(dataNode.getReplicaVisibleLength(null, request).getLength());
    } catch (ServiceException e) {
      if (!(e.getCause() instanceof RemoteException refusal)) {
        throw new IOException(e.getMessage(), e);
      }
      if (ReplicaNotFoundException.class.getName().equals(refusal.getClassName())) {
        query.notFound.incrementAndGet();
      }
      LOG.debug("A DataNode did not tell the length of {}", query.block.getBlock(), refusal);
    }
  }

  private UserGroupInformation userFor(LocatedBlock block) throws IOException {
    if (!usesTokens) {
      return UserGroupInformation.getLoginUser();
    }
    UserGroupInformation reader =
        UserGroupInformation.createRemoteUser(block.getBlock().getBlockName());
    reader.addToken(block.getBlockToken());
    return reader;
  }

  private static Configuration withoutRetries(Configuration settings, boolean usesTokens) {
    Configuration own = new Configuration(settings);
    RPC.setProtocolEngine(own, ClientDatanodeProtocolPB.class, ProtobufRpcEngine2.class);
    own.setInt(IPC_CLIENT_CONNECT_MAX_RETRIES_KEY, 0);
    own.setInt(IPC_CLIENT_CONNECT_MAX_RETRIES_ON_SOCKET_TIMEOUTS_KEY, 0);
    own.setInt(IPC_CLIENT_CONNECT_TIMEOUT_KEY, (int) SHORT_TIMEOUT.toMillis());
    if (usesTokens) {
      // No connection is used twice. With 0, Hadoop's sending thread would spin until the answer.
      own.setInt(IPC_CLIENT_CONNECTION_MAXIDLETIME_KEY, 10);
    }
    return own;
  }
}
