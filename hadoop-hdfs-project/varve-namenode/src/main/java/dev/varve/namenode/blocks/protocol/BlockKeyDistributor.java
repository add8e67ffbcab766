package dev.varve.namenode.blocks.protocol;

import dev.varve.namenode.blocks.datanodes.DatanodeTable;
import dev.varve.namenode.security.BlockTokenIssuer;
import java.time.Clock;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.apache.hadoop.hdfs.server.protocol.DatanodeCommand;
import org.apache.hadoop.hdfs.server.protocol.KeyUpdateCommand;

/**
 * Sends new block keys to DataNodes. Every NameNode does so, since DataNodes accept keys from
 * standbys too.
 */
final class BlockKeyDistributor {
  /** Nothing confirms a delivery, so it is repeated well before the next key comes into use. */
  private static final int REPEATS_PER_ROLL = 10;

  /**
   * The keys last sent to a DataNode. They are sent again when this NameNode becomes the owner,
   * because a DataNode changes its signing key only when the active NameNode tells it to.
   */
  private record Delivery(int currentKey, boolean asOwner, long round) {}

  private final BlockTokenIssuer tokens;
  private final Clock clock;
  private final Map<Long, Delivery> delivered = new ConcurrentHashMap<>();

  BlockKeyDistributor(BlockTokenIssuer tokens, DatanodeTable nodes, Clock clock) {
    this.tokens = tokens;
    this.clock = clock;
    nodes.onRemoval(delivered::remove);
  }

  List<DatanodeCommand> commandsFor(long node, boolean asOwner) {
    if (!tokens.isEnabled()) {
      return List.of();
    }
    ExportedBlockKeys keys = tokens.exportKeys();
    long round = clock.millis() / (keys.getKeyUpdateInterval() / REPEATS_PER_ROLL);
    Delivery delivery = new Delivery(keys.getCurrentKey().getKeyId(), asOwner, round);
    return delivery.equals(delivered.put(node, delivery))
        ? List.of()
        : List.of(new KeyUpdateCommand(keys));
  }
}
