package dev.varve.namenode.blocks.transfer;

import java.io.Closeable;
import java.io.DataOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.datatransfer.DataTransferProtoUtil;
import org.apache.hadoop.hdfs.protocol.datatransfer.IOStreamPair;
import org.apache.hadoop.hdfs.protocol.datatransfer.PacketReceiver;
import org.apache.hadoop.hdfs.protocol.datatransfer.Sender;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.BlockOpResponseProto;
import org.apache.hadoop.hdfs.protocolPB.PBHelperClient;
import org.apache.hadoop.hdfs.server.datanode.CachingStrategy;
import org.apache.hadoop.util.DataChecksum;

/** Reads one replica, from an offset at a chunk boundary up to the length of the located block. */
final class ReplicaReader implements Closeable {
  /** How DataNodes' logs name this client. */
  static final String CLIENT_NAME = "Varve_NameNode";

  private final IOStreamPair streams;
  private final ExtendedBlock block;
  private final DataChecksum checksum;
  private final PacketReceiver packets;
  private long offset;

  ReplicaReader(IOStreamPair streams, LocatedBlock located, long offset) throws IOException {
    this.streams = streams;
    this.block = located.getBlock();
    this.offset = offset;
    new Sender(new DataOutputStream(streams.out))
        .readBlock(
            block,
            located.getBlockToken(),
            CLIENT_NAME,
            offset,
            block.getNumBytes() - offset,
            /* sendChecksum= */ true,
            CachingStrategy.newDefaultStrategy());
    checksum =
        DataTransferProtoUtil.fromProto(
            readResponse(streams, block).getReadOpChecksumInfo().getChecksum());
    packets = new PacketReceiver(/* useDirectBuffers= */ false);
  }

  /** Reads the DataNode's answer to a request, and fails if that is a refusal. */
  static BlockOpResponseProto readResponse(IOStreamPair streams, ExtendedBlock block)
      throws IOException {
    BlockOpResponseProto answer =
        BlockOpResponseProto.parseFrom(PBHelperClient.vintPrefixed(streams.in));
    DataTransferProtoUtil.checkBlockOpStatus(answer, block.toString());
    return answer;
  }

  /** The replica's kind of checksum, and the size of its chunks. */
  DataChecksum checksum() {
    return checksum;
  }

  /** Returns the next verified bytes. The buffer is valid until the next call. */
  ByteBuffer next() throws IOException {
    packets.receiveNextPacket(streams.in);
    ByteBuffer data = packets.getDataSlice();
    if (!data.hasRemaining() || packets.getHeader().getOffsetInBlock() != offset) {
      throw new EOFException("The DataNode did not send byte " + offset);
    }
    checksum.verifyChunkedSums(data, packets.getChecksumSlice(), block.toString(), offset);
    // A DataNode sends whole chunks.
    data.limit(data.position() + (int) Math.min(data.remaining(), block.getNumBytes() - offset));
    offset += data.remaining();
    return data;
  }

  @Override
  public void close() {
    packets.close();
  }
}
