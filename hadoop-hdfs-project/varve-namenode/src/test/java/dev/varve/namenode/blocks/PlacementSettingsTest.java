package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.ANYWHERE;
import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.apache.hadoop.hdfs.protocol.HdfsConstants.BLOCK_STORAGE_POLICY_ID_UNSPECIFIED;
import static org.apache.hadoop.hdfs.protocol.HdfsConstants.HOT_STORAGE_POLICY_ID;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

public class PlacementSettingsTest {
  private static final long BLOCK_SIZE = 1 << 20;
  private static final int TRIES = 40;

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void theDefaultPolicyPlacesReconstructsAndTrimsBlocksThatHaveNone() throws IOException {
    cluster.conf.set("dfs.storage.default.policy", "ONE_SSD");
    cluster.start(3);
    SimulatedDataNode ssd = cluster.dataNodes.add(StorageType.SSD);
    assertThat(cluster.allocate(3, HOT_STORAGE_POLICY_ID, ANYWHERE).getStorageTypes())
        .containsOnly(StorageType.DISK);

    LocatedBlock block = cluster.allocate(2, BLOCK_STORAGE_POLICY_ID_UNSPECIFIED, ANYWHERE);
    assertThat(block.getStorageTypes()).containsExactly(StorageType.SSD, StorageType.DISK);
    long id = cluster.commit(cluster.dataNodes.write(block, LENGTH));
    cluster.settle();

    SimulatedDataNode spare = cluster.dataNodes.add(StorageType.SSD);
    cluster.stopUntilDead(List.of(ssd));
    assertThat(cluster.holders(id)).hasSize(2).contains(spare);

    cluster.addReferences(id, 1, 1);
    cluster.addReferences(id, 2, -1);
    cluster.settle();
    assertThat(cluster.holders(id)).containsExactly(spare);
  }

  @Test
  public void aVolumeNeedsRoomForTheConfiguredNumberOfBlocks() throws IOException {
    cluster.conf.setInt("dfs.namenode.block-placement.min-blocks-for.write", 5);
    cluster.start(2);
    cluster.dataNodes.all().get(0).setRemaining(5 * BLOCK_SIZE - 1);
    cluster.dataNodes.all().get(1).setRemaining(5 * BLOCK_SIZE);
    cluster.dataNodes.step();

    assertThat(hosts(2, ANYWHERE)).containsExactly("host1");
  }

  @Test
  public void withoutPreferringItsNodeAWriterGetsAnyOfItsRack() throws IOException {
    cluster.conf.setBoolean("dfs.namenode.block-placement-policy.default.prefer-local-node", false);
    cluster.startOnRacks("/a", "/a", "/b");
    List<String> first = new ArrayList<>();
    for (int i = 0; i < TRIES; i++) {
      first.addAll(
          hosts(1, new BlockManager.PlacementHints("host0", List.of(), List.of(), Set.of())));
    }
    assertThat(first).containsOnly("host0", "host1");
  }

  @Test
  public void aFavoredHostIsChosenEvenWithTheWrongPort() throws IOException {
    cluster.start(5);
    BlockManager.PlacementHints wishes =
        new BlockManager.PlacementHints(
            "host0", List.of(), List.of("host3:16020", "host2"), Set.of());

    assertThat(hosts(3, wishes)).startsWith("host3", "host2");
  }

  private List<String> hosts(int replication, BlockManager.PlacementHints placement)
      throws IOException {
    return Stream.of(cluster.allocate(replication, HOT_STORAGE_POLICY_ID, placement).getLocations())
        .map(DatanodeInfo::getHostName)
        .toList();
  }
}
