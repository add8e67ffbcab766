package dev.varve.namenode.blocks.transfer;

import java.io.Closeable;
import java.io.DataOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.datatransfer.BlockConstructionStage;
import org.apache.hadoop.hdfs.protocol.datatransfer.IOStreamPair;
import org.apache.hadoop.hdfs.protocol.datatransfer.PacketHeader;
import org.apache.hadoop.hdfs.protocol.datatransfer.PipelineAck;
import org.apache.hadoop.hdfs.protocol.datatransfer.Sender;
import org.apache.hadoop.hdfs.server.datanode.CachingStrategy;
import org.apache.hadoop.util.DataChecksum;

/** Writes a new replica on one DataNode. */
final class ReplicaWriter implements Closeable {
  /**
   * The limit on unacknowledged packets, low enough that the DataNode never blocks on sending acks.
   */
  private static final int MAX_UNACKED_PACKETS = 32;

  private final IOStreamPair streams;
  private final DataOutputStream out;
  private final LocatedBlock target;
  private final DataChecksum checksum;
  private long offset;
  private long sent;
  private long acknowledged;

  ReplicaWriter(IOStreamPair streams, LocatedBlock target, DataChecksum checksum) {
    this.streams = streams;
    this.out = new DataOutputStream(streams.out);
    this.target = target;
    this.checksum = checksum;
  }

  /** Sends whole chunks, or the last bytes of the block. */
  void write(ByteBuffer data) throws IOException {
    if (sent == 0) {
      create();
    }
    send(data, /* last= */ false);
    awaitAcknowledgements(MAX_UNACKED_PACKETS);
  }

  /** Returns when the replica is finalized and synced to disk. */
  void finish() throws IOException {
    send(ByteBuffer.allocate(0), /* last= */ true);
    awaitAcknowledgements(0);
  }

  @Override
  public void close() throws IOException {
    streams.close();
  }

  private void create() throws IOException {
    new Sender(out)
        .writeBlock(
            target.getBlock(),
            target.getStorageTypes()[0],
            target.getBlockToken(),
            ReplicaReader.CLIENT_NAME,
            target.getLocations(),
            target.getStorageTypes(),
            /* source= */ null,
            BlockConstructionStage.PIPELINE_SETUP_CREATE,
            /* pipelineSize= */ 1,
            /* minBytesRcvd= */ 0,
            /* maxBytesRcvd= */ 0,
            /* latestGenerationStamp= */ 0,
            checksum,
            CachingStrategy.newDefaultStrategy(),
            /* allowLazyPersist= */ false,
            /* pinning= */ false,
            /* targetPinnings= */ null,
            target.getStorageIDs()[0],
            target.getStorageIDs());
    ReplicaReader.readResponse(streams, target.getBlock());
  }

  private void send(ByteBuffer data, boolean last) throws IOException {
    byte[] bytes = new byte[data.remaining()];
    data.get(bytes);
    byte[] sums = new byte[last ? 0 : checksum.getChecksumSize(bytes.length)];
    checksum.calculateChunkedSums(bytes, 0, bytes.length, sums, 0);
    int packetLength = Integer.BYTES + sums.length + bytes.length;
    new PacketHeader(packetLength, offset, sent++, last, bytes.length, /* syncBlock= */ last)
        .write(out);
    out.write(sums);
    out.write(bytes);
    out.flush();
    offset += bytes.length;
  }

  private void awaitAcknowledgements(int allowedOutstanding) throws IOException {
    while (sent - acknowledged > allowedOutstanding) {
      PipelineAck ack = new PipelineAck();
      ack.readFields(streams.in);
      if (!ack.isSuccess() || ack.getSeqno() != acknowledged++) {
        throw new IOException("The DataNode answered " + ack);
      }
    }
  }
}
