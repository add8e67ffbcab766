package dev.varve.namenode.blocks.transfer;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Stopwatch;
import com.google.common.collect.Iterables;
import dev.varve.namenode.security.BlockTokenIssuer;
import java.io.Closeable;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.datatransfer.IOStreamPair;
import org.apache.hadoop.hdfs.protocol.datatransfer.TrustedChannelResolver;
import org.apache.hadoop.hdfs.protocol.datatransfer.sasl.DataTransferSaslUtil;
import org.apache.hadoop.hdfs.protocol.datatransfer.sasl.SaslDataTransferClient;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.util.DataChecksum;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** {@link ReplicaTransfers} over the DataNodes' own protocols, secured as for any client. */
public final class DataTransferClient implements ReplicaTransfers {
  private static final Logger LOG = LoggerFactory.getLogger(DataTransferClient.class);
  private static final Duration SOCKET_TIMEOUT = Duration.ofSeconds(10);

  /** Receives the packets of a block, whose checksums have been verified. */
  private interface Sink {
    void accept(ByteBuffer data, DataChecksum checksum) throws IOException;
  }

  private final Configuration conf;
  private final BlockTokenIssuer tokens;
  private final VisibleLengthClient visibleLengthClient;

  public DataTransferClient(Configuration conf, BlockTokenIssuer tokens) {
    this.conf = conf;
    this.tokens = tokens;
    this.visibleLengthClient = new VisibleLengthClient(conf, tokens.isEnabled());
  }

  @Override
  public Map<Long, Long> visibleLengths(List<LocatedBlock> blocks, Duration timeout)
      throws IOException {
    return visibleLengthClient.fetch(blocks, timeout);
  }

  @Override
  public void verify(LocatedBlock block, Duration timeout) throws IOException {
    read(
        block,
        List.of(block.getLocations()[0]),
        timeout,
        /* uncheckedAsLastResort= */ false,
        (data, checksum) -> {});
  }

  @Override
  public List<LocatedBlock> copy(LocatedBlock source, List<LocatedBlock> targets, Duration timeout)
      throws IOException {
    try (Targets writing = new Targets(targets)) {
      read(
          source,
          List.of(source.getLocations()),
          timeout,
          /* uncheckedAsLastResort= */ true,
          writing::write);
      return writing.finish();
    }
  }

  /**
   * Reads the block into the sink. If a DataNode fails, the read continues at the same offset on
   * the next.
   */
  private void read(
      LocatedBlock block,
      List<DatanodeInfo> nodes,
      Duration timeout,
      boolean uncheckedAsLastResort,
      Sink sink)
      throws IOException {
    Stopwatch elapsed = Stopwatch.createStarted();
    IOException failure = new IOException("No DataNode has " + block.getBlock());
    long offset = 0;
    for (DatanodeInfo node : nodes) {
      try (IOStreamPair streams = connect(node, block);
          ReplicaReader reader = new ReplicaReader(streams, block, offset)) {
        // A DataNode serves a replica that has lost its checksum file as if it never had one.
        if (reader.checksum().getChecksumType() == DataChecksum.Type.NULL
            && !(uncheckedAsLastResort && node.equals(Iterables.getLast(nodes)))) {
          throw new IOException("The replica has no checksums");
        }
        while (offset < block.getBlockSize() && elapsed.elapsed().compareTo(timeout) < 0) {
          ByteBuffer data = reader.next();
          offset += data.remaining();
          sink.accept(data, reader.checksum());
        }
      } catch (IOException e) {
        failure =
            new IOException("Cannot read %s from %s: %s".formatted(block.getBlock(), node, e), e);
      }
      if (offset == block.getBlockSize()) {
        return;
      }
      if (elapsed.elapsed().compareTo(timeout) >= 0) {
        throw new IOException(
            "Cannot read %s within %d ms".formatted(block.getBlock(), timeout.toMillis()));
      }
    }
    throw failure;
  }

  private IOStreamPair connect(DatanodeInfo node, LocatedBlock block) throws IOException {
    return DFSUtilClient.connectToDN(
        node,
        (int) SOCKET_TIMEOUT.toMillis(),
        conf,
        newSaslClient(),
        NetUtils.getDefaultSocketFactory(conf),
        /* connectToDnViaHostname= */ false,
        tokens::generateDataEncryptionKey,
        block.getBlockToken());
  }

  /** Made when needed, so that a bad setting for clients does not keep a NameNode from starting. */
  private SaslDataTransferClient newSaslClient() throws IOException {
    try {
      return new SaslDataTransferClient(
          conf,
          DataTransferSaslUtil.getSaslPropertiesResolver(conf),
          TrustedChannelResolver.getInstance(conf));
    } catch (RuntimeException e) {
      throw new IOException("The settings for data transfer are wrong: " + e.getMessage(), e);
    }
  }

  /** The replicas being written. Each has its own connection, so one that fails stops no other. */
  private final class Targets implements Closeable {
    private interface TargetAction {
      void apply(LocatedBlock target) throws IOException;
    }

    private final List<LocatedBlock> working;
    private final Map<LocatedBlock, ReplicaWriter> writers = new HashMap<>();

    Targets(List<LocatedBlock> targets) {
      working = new ArrayList<>(targets);
    }

    void write(ByteBuffer data, DataChecksum checksum) {
      forEach(
          target -> {
            if (!writers.containsKey(target)) {
              writers.put(
                  target,
                  new ReplicaWriter(connect(target.getLocations()[0], target), target, checksum));
            }
            writerOf(target).write(data.duplicate());
          });
    }

    List<LocatedBlock> finish() {
      forEach(target -> writerOf(target).finish());
      return working;
    }

    @Override
    public void close() {
      writers.values().forEach(IOUtils::closeStream);
    }

    private ReplicaWriter writerOf(LocatedBlock target) {
      return requireNonNull(writers.get(target));
    }

    private void forEach(TargetAction action) {
      for (LocatedBlock target : List.copyOf(working)) {
        try {
          action.apply(target);
        } catch (IOException e) {
          LOG.warn(
              "Cannot write {} to {}: {}",
              target.getBlock(),
              target.getLocations()[0],
              e.toString());
          working.remove(target);
        }
      }
    }
  }
}
