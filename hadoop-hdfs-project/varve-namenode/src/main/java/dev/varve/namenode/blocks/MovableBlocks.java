package dev.varve.namenode.blocks;

import com.google.common.collect.Lists;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.datanodes.Site;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.BlockIndexes.Position;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.Census;
import dev.varve.namenode.blocks.records.Phase;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.ReplicaState;
import dev.varve.namenode.blocks.records.StoredBlock;
import java.io.IOException;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations.BlockWithLocations;
import org.jspecify.annotations.Nullable;

/**
 * Selects blocks of a DataNode for the balancer to move. Each call continues where the last one for
 * that DataNode stopped.
 */
final class MovableBlocks {
  private static final int PAGE = 1000;
  private static final int MAX_PAGES = 20;

  /**
   * Asks for blocks of about {@code bytes} in total, with generation stamps below the limit. A null
   * type means any storage type.
   */
  record Wish(
      long node, long bytes, long minBlockSize, long stampLimit, @Nullable StorageType type) {}

  private final Records records;
  private final Map<Long, Position> cursors = new ConcurrentHashMap<>();

  MovableBlocks(Records records) {
    this.records = records;
  }

  BlocksWithLocations offer(Wish wish) throws IOException {
    Map<Long, BlockWithLocations> offered = new LinkedHashMap<>();
    Position cursor = cursors.getOrDefault(wish.node(), Position.startOf(0));
    int endsLeft = cursor.equals(Position.startOf(0)) ? 1 : 2;
    long bytes = 0;
    for (int i = 0; i < MAX_PAGES && endsLeft > 0 && bytes < wish.bytes(); i++) {
      Position from = cursor;
      List<Position> page =
          records.runner().read(tx -> BlockIndexes.replicasOn(tx, wish.node(), from, PAGE));
      Map<Long, BlockWithLocations> fitting = records.runner().read(tx -> fitting(tx, page, wish));
      for (int at = 0; at < page.size() && bytes < wish.bytes(); at++) {
        cursor = page.get(at);
        BlockWithLocations block = fitting.get(cursor.block());
        if (block != null && offered.put(cursor.block(), block) == null) {
          bytes += block.getBlock().getNumBytes();
        }
      }
      if (page.size() < PAGE && bytes < wish.bytes()) {
        cursor = Position.startOf(0);
        endsLeft--;
      }
    }
    cursors.put(wish.node(), cursor);
    return new BlocksWithLocations(offered.values().toArray(BlockWithLocations[]::new));
  }

  private Map<Long, BlockWithLocations> fitting(Transaction tx, List<Position> page, Wish wish)
      throws IOException {
    Map<Long, BlockWithLocations> fitting = new HashMap<>();
    for (var block : records.blocks().read(tx, Lists.transform(page, Position::block)).entrySet()) {
      BlockRow row = block.getValue();
      List<Site> sites =
          Census.sites(records.blocks().census(tx, row).reachable(ReplicaState.GOOD));
      if (fits(row, wish) && sites.stream().anyMatch(site -> fits(site, wish))) {
        fitting.put(
            block.getKey(),
            new BlockWithLocations(
                new Block(block.getKey(), row.getLength(), row.getStamp()),
                sites.stream().map(site -> site.node().row().getUuid()).toArray(String[]::new),
                Site.storageIds(sites),
                Site.types(sites)));
      }
    }
    return fitting;
  }

  private static boolean fits(BlockRow row, Wish wish) {
    return row.getPhase() == Phase.AT_REST
        && !StoredBlock.isUnused(row)
        && row.getLength() >= wish.minBlockSize()
        && row.getStamp() < wish.stampLimit();
  }

  private static boolean fits(Site site, Wish wish) {
    return site.node().id() == wish.node() && (wish.type() == null || site.type() == wish.type());
  }
}
