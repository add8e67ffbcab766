package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.BlockRig.ANYWHERE;
import static dev.varve.namenode.blocks.BlockRig.LENGTH;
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

  @Rule public final BlockRig rig = new BlockRig();

  @Test
  public void theDefaultPolicyPlacesReconstructsAndTrimsBlocksThatHaveNone() throws IOException {
    rig.conf.set("dfs.storage.default.policy", "ONE_SSD");
    rig.start(3);
    SimulatedDataNode ssd = rig.dataNodes.add(StorageType.SSD);
    assertThat(rig.allocate(3, HOT_STORAGE_POLICY_ID, ANYWHERE).getStorageTypes())
        .containsOnly(StorageType.DISK);

    LocatedBlock block = rig.allocate(2, BLOCK_STORAGE_POLICY_ID_UNSPECIFIED, ANYWHERE);
    assertThat(block.getStorageTypes()).containsExactly(StorageType.SSD, StorageType.DISK);
    long id = rig.commit(rig.dataNodes.write(block, LENGTH));
    rig.settle();

    SimulatedDataNode spare = rig.dataNodes.add(StorageType.SSD);
    rig.stopUntilDead(List.of(ssd));
    assertThat(rig.holders(id)).hasSize(2).contains(spare);

    rig.addReferences(id, 1, 1);
    rig.addReferences(id, 2, -1);
    rig.settle();
    assertThat(rig.holders(id)).containsExactly(spare);
  }

  @Test
  public void aVolumeNeedsRoomForTheConfiguredNumberOfBlocks() throws IOException {
    rig.conf.setInt("dfs.namenode.block-placement.min-blocks-for.write", 5);
    rig.start(2);
    rig.dataNodes.all().get(0).setRemaining(5 * BLOCK_SIZE - 1);
    rig.dataNodes.all().get(1).setRemaining(5 * BLOCK_SIZE);
    rig.dataNodes.step();

    assertThat(hosts(2, ANYWHERE)).containsExactly("host1");
  }

  @Test
  public void withoutPreferringItsNodeAWriterGetsAnyOfItsRack() throws IOException {
    rig.conf.setBoolean("dfs.namenode.block-placement-policy.default.prefer-local-node", false);
    rig.startOnRacks("/a", "/a", "/b");
    List<String> first = new ArrayList<>();
    for (int i = 0; i < TRIES; i++) {
      first.addAll(
          hosts(1, new BlockManager.PlacementHints("host0", List.of(), List.of(), Set.of())));
    }
    assertThat(first).containsOnly("host0", "host1");
  }

  @Test
  public void aFavouredHostIsChosenEvenWithTheWrongPort() throws IOException {
    rig.start(5);
    BlockManager.PlacementHints wishes =
        new BlockManager.PlacementHints(
            "host0", List.of(), List.of("host3:16020", "host2"), Set.of());

    assertThat(hosts(3, wishes)).startsWith("host3", "host2");
  }

  private List<String> hosts(int replication, BlockManager.PlacementHints placement)
      throws IOException {
    return Stream.of(rig.allocate(replication, HOT_STORAGE_POLICY_ID, placement).getLocations())
        .map(DatanodeInfo::getHostName)
        .toList();
  }
}
