package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.ANYWHERE;
import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.apache.hadoop.hdfs.protocol.HdfsConstants.HOT_STORAGE_POLICY_ID;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.AddBlockFlag;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

public class PlacementTest {
  private static final int TRIES = 20;

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();

  @Test
  public void writersNodeThenTwoOfAnotherRack() throws IOException {
    cluster.startOnRacks("/a", "/a", "/b", "/b", "/c", "/c");
    Set<String> remoteRacks = new HashSet<>();
    for (int i = 0; i < 2 * TRIES; i++) {
      DatanodeInfo[] pipeline = place(3, from("host1")).getLocations();

      assertThat(pipeline).hasSize(3).doesNotHaveDuplicates();
      assertThat(pipeline[0].getHostName()).isEqualTo("host1");
      assertThat(pipeline[1].getNetworkLocation()).isEqualTo(pipeline[2].getNetworkLocation());
      remoteRacks.add(pipeline[1].getNetworkLocation());
    }
    assertThat(remoteRacks).containsExactlyInAnyOrder("/b", "/c");
  }

  @Test
  public void flagsMoveTheFirstReplicaAway() throws IOException {
    cluster.startOnRacks("/a", "/a", "/b", "/b");
    for (int i = 0; i < TRIES; i++) {
      assertThat(hosts(place(3, from("host0", AddBlockFlag.NO_LOCAL_WRITE))))
          .hasSize(3)
          .doesNotContain("host0");
      assertThat(hosts(place(1, from("host0", AddBlockFlag.NO_LOCAL_RACK))))
          .containsAnyOf("host2", "host3");
      assertThat(hosts(place(1, from("elsewhere")))).containsAnyOf("host0", "host1");
    }
  }

  @Test
  public void favoredComeFirstAndExcludedNever() throws IOException {
    cluster.start(5);
    DatanodeInfo excluded = place(1, from("host0")).getLocations()[0];
    BlockManager.PlacementHints wishes =
        new BlockManager.PlacementHints(
            "host0", List.of(excluded), List.of("host3:9866", "host0:9866"), Set.of());
    for (int i = 0; i < TRIES; i++) {
      assertThat(hosts(place(3, wishes))).hasSize(3).startsWith("host3").doesNotContain("host0");
    }
  }

  @Test
  public void fullNodesAreNeverChosenAndBusyOnesOnlyInNeed() throws IOException {
    cluster.start(4);
    cluster.dataNodes.all().get(0).setRemaining(1);
    cluster.dataNodes.all().get(1).setXceiverCount(50);
    cluster.dataNodes.step();
    for (int i = 0; i < TRIES; i++) {
      assertThat(hosts(place(2, from("host1")))).containsExactlyInAnyOrder("host2", "host3");
    }
    assertThat(hosts(place(4, ANYWHERE))).containsExactlyInAnyOrder("host1", "host2", "host3");

    cluster.dataNodes.all().forEach(node -> node.setRemaining(1));
    cluster.dataNodes.step();
    assertThatThrownBy(() -> place(3, ANYWHERE))
        .hasMessageContaining(
            "File /file could only be written to 0 of the 1 minReplication nodes");
  }

  @Test
  public void storagePoliciesAreFollowedWithTheirFallbacks() throws IOException {
    cluster.start(3);
    assertThat(types(HdfsConstants.ONESSD_STORAGE_POLICY_ID))
        .containsOnly(StorageType.DISK)
        .hasSize(3);
    assertThatThrownBy(() -> types(HdfsConstants.COLD_STORAGE_POLICY_ID))
        .hasMessageContaining("minReplication");

    cluster.dataNodes.add(StorageType.SSD);
    cluster.dataNodes.add(StorageType.ARCHIVE);
    cluster.dataNodes.add(StorageType.ARCHIVE);
    cluster.dataNodes.add(StorageType.RAM_DISK);

    assertThat(types(HOT_STORAGE_POLICY_ID)).containsOnly(StorageType.DISK);
    assertThat(types(HdfsConstants.ONESSD_STORAGE_POLICY_ID))
        .containsExactly(StorageType.SSD, StorageType.DISK, StorageType.DISK);
    assertThat(types(HdfsConstants.WARM_STORAGE_POLICY_ID))
        .containsExactly(StorageType.DISK, StorageType.ARCHIVE, StorageType.ARCHIVE);
    assertThat(types(HdfsConstants.MEMORY_STORAGE_POLICY_ID))
        .containsExactly(StorageType.RAM_DISK, StorageType.DISK, StorageType.DISK);
  }

  @Test
  public void readersGetTheNearestReplicaFirst() throws IOException {
    cluster.startOnRacks("/east/a", "/east/a", "/east/b", "/west/c");
    long id = cluster.write(4);

    assertThat(hosts(cluster.locate(id, LENGTH, "host1")))
        .containsExactly("host1", "host0", "host2", "host3");
    assertThat(hosts(cluster.locate(id, LENGTH, "elsewhere"))).endsWith("host2", "host3");
  }

  @Test
  public void staleNodesAreAvoidedWhenAskedFor() throws IOException {
    cluster.conf.setBoolean(DFSConfigKeys.DFS_NAMENODE_AVOID_STALE_DATANODE_FOR_READ_KEY, true);
    cluster.conf.setBoolean(DFSConfigKeys.DFS_NAMENODE_AVOID_STALE_DATANODE_FOR_WRITE_KEY, true);
    cluster.start(3);
    long id = cluster.write(3);
    cluster.dataNodes.all().get(0).setRunning(false);
    cluster.runFor(Duration.ofMinutes(1));

    assertThat(hosts(cluster.locate(id, LENGTH, "host0"))).hasSize(3).endsWith("host0");
    assertThat(hosts(place(2, from("host0")))).doesNotContain("host0");
  }

  private LocatedBlock place(int replication, BlockManager.PlacementHints placement)
      throws IOException {
    return cluster.allocate(replication, HOT_STORAGE_POLICY_ID, placement);
  }

  private StorageType[] types(byte policy) throws IOException {
    return cluster.allocate(3, policy, ANYWHERE).getStorageTypes();
  }

  private static BlockManager.PlacementHints from(String client, AddBlockFlag... flags) {
    return new BlockManager.PlacementHints(client, List.of(), List.of(), Set.of(flags));
  }

  private static List<String> hosts(LocatedBlock block) {
    return Stream.of(block.getLocations()).map(DatanodeInfo::getHostName).toList();
  }
}
