package dev.varve.namenode.blocks.reports;

import dev.varve.namenode.security.BlockTokens;
import java.time.Clock;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.apache.hadoop.hdfs.server.protocol.DatanodeCommand;
import org.apache.hadoop.hdfs.server.protocol.KeyUpdateCommand;

/**
 * Tells each DataNode of new block keys. Every NameNode does so, as DataNodes take keys from all.
 */
final class KeyDeliveries {
  /** Nothing confirms a delivery, so it is repeated well before the next key comes into use. */
  private static final int REPEATS_PER_ROLL = 10;

  /** A DataNode changes the key with which it signs only at its owner's word. */
  private record Delivery(int currentKey, boolean asOwner, long round) {}

  private final BlockTokens tokens;
  private final Clock clock;
  private final Map<Long, Delivery> delivered = new ConcurrentHashMap<>();

  KeyDeliveries(BlockTokens tokens, Clock clock) {
    this.tokens = tokens;
    this.clock = clock;
  }

  List<DatanodeCommand> dueFor(long node, boolean asOwner) {
    if (!tokens.areOn()) {
      return List.of();
    }
    ExportedBlockKeys keys = tokens.keys();
    long round = clock.millis() / (keys.getKeyUpdateInterval() / REPEATS_PER_ROLL);
    Delivery delivery = new Delivery(keys.getCurrentKey().getKeyId(), asOwner, round);
    return delivery.equals(delivered.put(node, delivery))
        ? List.of()
        : List.of(new KeyUpdateCommand(keys));
  }
}
