package dev.varve.bench.cluster;

import com.google.common.math.Quantiles;
import com.google.common.util.concurrent.MoreExecutors;
import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import java.io.IOException;
import java.time.Duration;
import java.util.EnumSet;
import java.util.List;
import java.util.Queue;
import java.util.Random;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.apache.hadoop.crypto.CryptoProtocolVersion;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.io.EnumSetWritable;

/**
 * A light, steady load of clients, whose calls are timed. A request starts every 10 ms whether or
 * not earlier ones have ended, so that a stall counts as often as clients would meet it.
 */
final class ClientLoad implements AutoCloseable {
  /** Holds all that the clients write. */
  static final String DIRECTORY = "/clients";

  private static final int PERIOD_MILLIS = 10;
  private static final int MAX_UNDER_WAY = 500;
  private static final int MAX_COMPLETE_CALLS = 14;
  private static final long WRITTEN_BYTES = 1 << 20;
  private static final String CLIENT = "bench";

  /** A file whose only block is being written. */
  record OpenFile(String path, long id, ExtendedBlock block, List<SimulatedDataNode> pipeline) {}

  private interface Call<T> {
    T on(ClientProtocol nameNode) throws IOException;
  }

  private final NameNodes nameNodes;
  private final SimulatedDataNodes dataNodes;
  private final ScheduledExecutorService pacer = Executors.newSingleThreadScheduledExecutor();
  private final ExecutorService clients = Executors.newCachedThreadPool();
  private final Semaphore underWay = new Semaphore(MAX_UNDER_WAY);
  private final Queue<Double> latencies = new ConcurrentLinkedQueue<>();
  private final Queue<Exception> failures = new ConcurrentLinkedQueue<>();
  private final AtomicInteger requests = new AtomicInteger();

  ClientLoad(NameNodes nameNodes, SimulatedDataNodes dataNodes) {
    this.nameNodes = nameNodes;
    this.dataNodes = dataNodes;
  }

  @SuppressWarnings("FutureReturnValueIgnored") // Closing the pacer ends the task.
  void start() {
    pacer.scheduleAtFixedRate(
        () -> {
          if (underWay.tryAcquire()) {
            clients.execute(this::request);
          }
        },
        0,
        PERIOD_MILLIS,
        TimeUnit.MILLISECONDS);
  }

  /** Makes requests without pauses, so that the NameNode compiles their code. */
  void warmUp(int count) throws InterruptedException {
    for (int i = 0; i < count; i++) {
      underWay.acquire();
      request();
    }
  }

  /** Ends the load, and returns the 99th percentile of its calls. */
  Measurement finish() {
    close();
    if (latencies.isEmpty()) {
      return Measurement.ofText("no call");
    }
    Measurement p99 =
        Measurement.ofTime(Quantiles.percentiles().index(99).compute(latencies))
            .withRemark(Report.count(latencies.size()) + " calls");
    return failures.isEmpty()
        ? p99
        : p99.withRemark(
            "%d FAILED, first with %s"
                .formatted(
                    failures.size(), failures.element().toString().lines().findFirst().orElse("")));
  }

  @Override
  public void close() {
    MoreExecutors.shutdownAndAwaitTermination(pacer, Duration.ofMinutes(1));
    MoreExecutors.shutdownAndAwaitTermination(clients, Duration.ofMinutes(5));
  }

  OpenFile beginFile() throws IOException {
    String path = newPath();
    long id =
        timed(
                nameNode ->
                    nameNode.create(
                        path,
                        FsPermission.getFileDefault(),
                        CLIENT,
                        new EnumSetWritable<>(EnumSet.of(CreateFlag.CREATE)),
                        true,
                        (short) ImageLayout.REPLICATION,
                        ImageLayout.BLOCK_SIZE,
                        CryptoProtocolVersion.supported(),
                        null,
                        null))
            .getFileId();
    LocatedBlock located =
        timed(nameNode -> nameNode.addBlock(path, CLIENT, null, null, id, null, null));
    ExtendedBlock block = located.getBlock();
    block.setNumBytes(WRITTEN_BYTES);
    List<SimulatedDataNode> pipeline =
        Stream.of(located.getLocations())
            .map(dataNodes::find)
            .filter(SimulatedDataNode::isRunning)
            .toList();
    pipeline.forEach(node -> node.beginReplica(block.getLocalBlock()));
    return new OpenFile(path, id, block, pipeline);
  }

  /** Of ten requests, five open a file, three stat one, one makes a directory and one a file. */
  private void request() {
    try {
      ImageLayout layout = dataNodes.layout();
      String path =
          layout.filePath(
              layout.randomPermanentFiles(ThreadLocalRandom.current()).findFirst().orElseThrow());
      switch (requests.getAndIncrement() % 10) {
        case 0 -> finishFile(beginFile());
        case 5 -> timed(nameNode -> nameNode.mkdirs(newPath(), FsPermission.getDirDefault(), true));
        case 1, 4, 7 -> timed(nameNode -> nameNode.getFileInfo(path));
        default ->
            timed(
                nameNode ->
                    nameNode.getBlockLocations(
                        path, 0, ImageLayout.BLOCKS_PER_FILE * ImageLayout.BLOCK_SIZE));
      }
    } catch (IOException | InterruptedException | RuntimeException e) {
      failures.add(e);
    } finally {
      underWay.release();
    }
  }

  private void finishFile(OpenFile file) throws IOException, InterruptedException {
    file.pipeline().forEach(node -> node.finishReplica(file.block().getLocalBlock()));
    for (int call = 0; call < MAX_COMPLETE_CALLS; call++) {
      // Apache's NameNode first needs a DataNode's report of the block.
      Thread.sleep(2L << call);
      if (timed(nameNode -> nameNode.complete(file.path(), CLIENT, file.block(), file.id()))) {
        return;
      }
    }
    throw new IOException("Could not close " + file.path());
  }

  private static String newPath() {
    Random random = ThreadLocalRandom.current();
    return DIRECTORY + "/" + random.nextInt(16) + "/" + Long.toHexString(random.nextLong());
  }

  private <T> T timed(Call<T> call) throws IOException {
    double start = Wait.now();
    try {
      return call.on(nameNodes.first().client());
    } finally {
      latencies.add(Wait.now() - start);
    }
  }
}
