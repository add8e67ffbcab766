package dev.varve.namenode.ops.runner;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.primitives.Bytes;
import com.google.common.primitives.Longs;
import dev.varve.client.protocol.StartedRollback;
import java.io.IOException;
import java.util.Optional;
import java.util.function.Function;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LastBlockWithStatus;
import org.apache.hadoop.hdfs.protocol.proto.ClientNamenodeProtocolProtos.AppendResponseProto;
import org.apache.hadoop.hdfs.protocol.proto.HdfsProtos.HdfsFileStatusProto;
import org.apache.hadoop.hdfs.protocolPB.PBHelperClient;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenSecretManager;

/** Encodes the result of an at-most-once call for the retry cache, and decodes it for a retry. */
public record ResultCodec<T>(Function<T, byte[]> encoder, Decoder<T> decoder) {
  interface Decoder<T> {
    T decode(byte[] bytes) throws IOException;
  }

  public static final ResultCodec<Boolean> BOOLEAN =
      new ResultCodec<>(yes -> new byte[yes ? 1 : 0], bytes -> bytes.length > 0);
  public static final ResultCodec<Long> LONG =
      new ResultCodec<>(Longs::toByteArray, Longs::fromByteArray);
  public static final ResultCodec<String> STRING =
      new ResultCodec<>(text -> text.getBytes(UTF_8), bytes -> new String(bytes, UTF_8));

  public static final ResultCodec<HdfsFileStatus> FILE_STATUS =
      new ResultCodec<>(
          status -> PBHelperClient.convert(status).toByteArray(),
          bytes -> PBHelperClient.convert(HdfsFileStatusProto.parseFrom(bytes)));

  public static final ResultCodec<LastBlockWithStatus> LAST_BLOCK_WITH_STATUS =
      new ResultCodec<>(
          appended -> {
            AppendResponseProto.Builder proto =
                AppendResponseProto.newBuilder()
                    .setStat(PBHelperClient.convert(appended.getFileStatus()));
            if (appended.getLastBlock() != null) {
              // Whoever reads the store, or a backup of it, must find no token there.
              proto.setBlock(
                  PBHelperClient.convertLocatedBlock(appended.getLastBlock()).toBuilder()
                      .setBlockToken(PBHelperClient.convert(BlockTokenSecretManager.DUMMY_TOKEN)));
            }
            return proto.build().toByteArray();
          },
          bytes -> {
            AppendResponseProto proto = AppendResponseProto.parseFrom(bytes);
            return new LastBlockWithStatus(
                proto.hasBlock() ? PBHelperClient.convertLocatedBlockProto(proto.getBlock()) : null,
                PBHelperClient.convert(proto.getStat()));
          });

  public static final ResultCodec<StartedRollback> STARTED_ROLLBACK =
      new ResultCodec<>(
          started ->
              Bytes.concat(
                  Longs.toByteArray(started.jobId()),
                  started.backupName().orElse("").getBytes(UTF_8)),
          bytes ->
              new StartedRollback(
                  Longs.fromByteArray(bytes),
                  Optional.of(new String(bytes, Long.BYTES, bytes.length - Long.BYTES, UTF_8))
                      .filter(name -> !name.isEmpty())));
}
